"""Keeping the link: follow paths as they move, are blocked and appear."""

from .tracker import track

__all__ = ["track"]
