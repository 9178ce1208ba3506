"""The search that needs no model of the arrays."""

from .search import ModelFree

__all__ = ["ModelFree"]
