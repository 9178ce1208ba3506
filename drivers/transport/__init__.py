"""Serial ports, sockets and ZMQ, at both ends."""
