"""Serves the live page on the loopback. It only reads, and on threads of its own."""

import base64
import hashlib
import json
import os
import re
import threading
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from functools import lru_cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from ...controller.errors import InputError

# A web site can point a name of its own at the loopback, but cannot then send one of these.
_LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.I)
_FRESH_S = 0.1


class _Server(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it would let another take the port
    request_queue_size = 64


@contextmanager
def serving(scene: Callable[[], object], port: int = 0) -> Generator[str]:
    """Gives the page's URL. `scene` is called when the page asks for news."""
    page = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    script = page.partition("<script>")[2].partition("</script>")[0]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; "
        "connect-src 'self'; img-src data:; frame-ancestors 'none'"
    )

    @lru_cache(1)  # one scene a tick for all browsers, so that tracking is not slowed
    def news(_tick: float) -> str:
        return json.dumps(scene())

    routes = {
        "/": ("text/html", lambda: page),
        "/scene.json": ("application/json", lambda: news(time.monotonic() // _FRESH_S)),
    }

    class Handler(BaseHTTPRequestHandler):
        timeout = 5  # a browser that stalls holds only its own thread, and only this long

        def handle(self) -> None:
            with suppress(OSError):
                super().handle()

        def do_GET(self) -> None:
            if not _LOOPBACK_HOST.fullmatch(",".join(self.headers.get_all("Host", []))):
                return self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1")
            if not (route := routes.get(self.path.partition("?")[0])):
                return self.send_error(HTTPStatus.NOT_FOUND)
            body = route[1]().encode()
            self.send_response(HTTPStatus.OK)
            self.send_header("Content-Type", f"{route[0]}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Content-Security-Policy", policy)
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Cache-Control", "no-store")
            self.end_headers()
            self.wfile.write(body)
            return None

        def log_message(self, format: str, *args: Any) -> None:
            """Standard error is for the tracking."""

    try:
        server = _Server(("127.0.0.1", port), Handler)
    except OSError as error:
        raise InputError(
            f"The live page cannot be served on port {port}: {error.strerror}. Choose another "
            "--view-port, or leave it out."
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/"
        finally:
            server.shutdown()
