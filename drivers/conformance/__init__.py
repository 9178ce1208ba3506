"""Tests one device against firmware_specs/protocol.md, from its wire alone."""

from .suite import conform

__all__ = ["conform"]
