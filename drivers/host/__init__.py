"""The host's side of the protocol, up to the `Link` made of two devices."""
