"""Channels from users' files: path lists, matrices and NIST Q-D ray traces."""

from .load import load_channels

__all__ = ["load_channels"]
