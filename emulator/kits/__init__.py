"""The emulator's radio behind the protocols that real kits speak, for their real libraries."""
