"""Opening a page in headless Chromium, which can reach nothing but the loopback."""

import os
import shutil
import subprocess
import tempfile

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--hide-scrollbars",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--enable-logging=stderr",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]


def browse(url, *flags, seconds=1):
    """The page's HTML once its scripts have run that long, and what its console said."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        timed = [f"--user-data-dir={profile}", f"--virtual-time-budget={seconds * 1000:.0f}"]
        done = subprocess.run(
            [CHROMIUM, *_FLAGS, *timed, *flags, "--dump-dom", url],
            capture_output=True,
            encoding="utf-8",
            timeout=100,
            check=True,
        )
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]
