"""One self-contained HTML page for a record."""

from .page import render_report

__all__ = ["render_report"]
