"""`check`: what is wrong with a bench, found over the air on whatever channel it has."""

from .procedure import diagnose
from .report import Coherence, Diagnosis, Finding, Untested

__all__ = ["Coherence", "Diagnosis", "Finding", "Untested", "diagnose"]
