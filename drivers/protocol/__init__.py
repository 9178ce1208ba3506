"""The messages of firmware_specs/protocol.md, as bytes and back."""
