"""Measured patterns from users' tables, and a beam book's patterns from its weights."""

from .load import load_patterns
from .weights import book_patterns, load_weights

__all__ = ["book_patterns", "load_patterns", "load_weights"]
