"""Over-the-air calibration of both arrays on one known path."""

from .procedure import calibrate

__all__ = ["calibrate"]
