"""A short test of the arrays, made once for a connection, for flaws that a training cannot see."""

from .procedure import inspect_arrays, inspect_on

__all__ = ["inspect_arrays", "inspect_on"]
