"""Over-the-air calibration of both arrays on one known path."""

from .chains import refresh_chains
from .procedure import calibrate

__all__ = ["calibrate", "refresh_chains"]
