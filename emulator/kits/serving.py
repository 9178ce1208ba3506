"""A TCP server on loopback, with a thread for each client."""

import os
import socket
import socketserver
import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from io import BufferedIOBase

from ...controller.errors import InputError

HOST = "127.0.0.1"

# Talks to one client until it leaves: reads from the stream, and answers through the function.
Conversation = Callable[[BufferedIOBase, Callable[[bytes], object]], None]


@contextmanager
def serving(converse: Conversation, port: int = 0) -> Generator[int]:
    """Gives the port. Leaving the block hangs up on every client, as a power cut would."""
    clients: set[socket.socket] = set()

    class Handler(socketserver.StreamRequestHandler):
        disable_nagle_algorithm = True

        def handle(self) -> None:
            clients.add(self.connection)
            with suppress(OSError):
                converse(self.rfile, self.connection.sendall)
            clients.discard(self.connection)

    class Server(socketserver.ThreadingTCPServer):
        daemon_threads = True
        allow_reuse_address = os.name == "posix"  # on Windows it would let another take the port

    try:
        server = Server((HOST, port), Handler)
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Cannot listen on port {port}: {str(error).rstrip('.')}. Choose another."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
            for client in list(clients):
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
