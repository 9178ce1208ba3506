"""The device's side of the protocol, free of I/O."""
