"""Keeping the link: follow paths as they move, are blocked and appear."""

from .following import Follower, Updates

__all__ = ["Follower", "Updates"]
