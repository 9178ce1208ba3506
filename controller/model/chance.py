"""What noise alone would do. Every test of the model is set by its false-alarm rate."""

from functools import cache

from ..numeric import Floats

# For one test of one sound bench, where the residual is noise.
FALSE_ALARM = 1e-4


@cache
def chance_rise(unknowns: int, rate: float = FALSE_ALARM) -> float:
    """The rise in log-likelihood that freeing so many real unknowns exceeds at this `rate`."""
    from scipy.special import gammainccinv

    return float(gammainccinv(max(unknowns, 1) / 2, rate))  # Wilks: half of a χ²


def chance_of_leaving(part: float, spare: float, tries: float = 1) -> float:
    """That the best of `tries` fits of one complex unknown leaves only this `part` of noise.

    `spare` real numbers are left over. The noise's power need not be known.
    """
    return tries * max(part, 0.0) ** (spare / 2)


def chance_of_freeing(part: float, spare: float, tries: float = 1) -> float:
    """As `chance_of_leaving`, for one real unknown: Fisher's F test."""
    from scipy.special import betainc

    return tries * float(betainc(spare / 2, 0.5, min(max(part, 0.0), 1.0)))


def chance_of_fading(depths: Floats, others: Floats) -> Floats:
    """That multipath leaves an element only these parts of the mean power, by Rice's law.

    The amplitudes of `others` give its factor K.
    """
    rice = max(float((others**2).mean() / (2 * others.var() + 1e-30)) - 2, 0)
    # Student's tail for Rice's e^−K, since few elements may be even by chance.
    return depths * (1 + rice) * (1 + 2 * rice / len(others)) ** (-len(others) / 2)
