"""Tests one device against firmware_specs/protocol.md, from its wire alone."""

from .suite import Report, Result, conform

__all__ = ["Report", "Result", "conform"]
