"""The adaptive search: fit paths to everything measured, and aim each slot where doubt is left."""

from .search import Adaptive

__all__ = ["Adaptive"]
