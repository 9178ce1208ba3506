"""What noise alone would do. Every test of the model is set by its false-alarm rate."""

# For one test of one sound bench, where the residual is noise.
FALSE_ALARM = 1e-4


def chance_rise(unknowns: int, rate: float = FALSE_ALARM) -> float:
    """The rise in log-likelihood that freeing so many real unknowns exceeds at this `rate`."""
    from scipy.special import gammainccinv

    return float(gammainccinv(max(unknowns, 1) / 2, rate))  # Wilks: half of a χ²


def chance_of_leaving(share: float, spare: float, tries: float = 1) -> float:
    """That the best of `tries` fits of one complex unknown leaves only this `share` of noise.

    `spare` real numbers are left over. The noise's power need not be known.
    """
    return tries * max(share, 0.0) ** (spare / 2)
