"""A short test of the arrays, made once on connecting, for flaws that a training cannot see."""

from .procedure import inspect_arrays

__all__ = ["inspect_arrays"]
