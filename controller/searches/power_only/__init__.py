"""Searching with a receiver that reports only signal strength."""

from .search import PowerOnly

__all__ = ["PowerOnly"]
