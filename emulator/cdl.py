"""The clustered delay line (CDL) channels of 3GPP TR 38.901, section 7.7.1, at one frequency.

Elements are isotropic and of one polarization. The standard gives every ray a phase of its own at
random, so at one frequency the delays change nothing, and the tables leave them out.
"""

from typing import NamedTuple

import numpy as np

from ..controller.errors import InputError
from .channels import Rays
from .orientation import Orientation, rays_between

# The tables put the line of sight at an azimuth of 0, which is broadside to an array along y.
FACING_X = Orientation("y")
# Table 7.5-3: a cluster's 20 rays lie at plus and minus these, in units of its spread.
_RAY_OFFSETS = (0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551)


class _Profile(NamedTuple):
    """Each row is the power in dB, then AOD, AOA, ZOD and ZOA in degrees; spreads are likewise."""

    spreads_deg: tuple[float, float, float, float]
    line_of_sight: bool  # the first row is then a single ray
    rows: tuple[tuple[float, float, float, float, float], ...]


# Tables 7.7.1-1 to 7.7.1-5.
# fmt: off
_PROFILES = {
    "a": _Profile((5, 11, 3, 3), False, (
        ( -13.4, -178.1,   51.3,   50.2,  125.4), (   0.0,   -4.2, -152.7,   93.2,   91.3),
        (  -2.2,   -4.2, -152.7,   93.2,   91.3), (  -4.0,   -4.2, -152.7,   93.2,   91.3),
        (  -6.0,   90.2,   76.6,  122.0,   94.0), (  -8.2,   90.2,   76.6,  122.0,   94.0),
        (  -9.9,   90.2,   76.6,  122.0,   94.0), ( -10.5,  121.5,   -1.8,  150.2,   47.1),
        (  -7.5,  -81.7,  -41.9,   55.2,   56.0), ( -15.9,  158.4,   94.2,   26.4,   30.1),
        (  -6.6,  -83.0,   51.9,  126.4,   58.8), ( -16.7,  134.8, -115.9,  171.6,   26.0),
        ( -12.4, -153.0,   26.6,  151.4,   49.2), ( -15.2, -172.0,   76.6,  157.2,  143.1),
        ( -10.8, -129.9,   -7.0,   47.2,  117.4), ( -11.3, -136.0,  -23.0,   40.4,  122.7),
        ( -12.7,  165.4,  -47.2,   43.3,  123.2), ( -16.2,  148.4,  110.4,  161.8,   32.6),
        ( -18.3,  132.7,  144.5,   10.8,   27.2), ( -18.9, -118.6,  155.3,   16.7,   15.2),
        ( -16.6, -154.1,  102.0,  171.7,  146.0), ( -19.9,  126.5, -151.8,   22.7,  150.7),
        ( -29.7,  -56.2,   55.2,  144.9,  156.1),
    )),
    "b": _Profile((10, 22, 3, 7), False, (
        (   0.0,    9.3, -173.3,  105.8,   78.9), (  -2.2,    9.3, -173.3,  105.8,   78.9),
        (  -4.0,    9.3, -173.3,  105.8,   78.9), (  -3.2,  -34.1,  125.5,  115.3,   63.3),
        (  -9.8,  -65.4,  -88.0,  119.3,   59.9), (  -1.2,  -11.4,  155.1,  103.2,   67.5),
        (  -3.4,  -11.4,  155.1,  103.2,   67.5), (  -5.2,  -11.4,  155.1,  103.2,   67.5),
        (  -7.6,  -67.2,  -89.8,  118.2,   82.6), (  -3.0,   52.5,  132.1,  102.0,   66.3),
        (  -8.9,  -72.0,  -83.6,  100.4,   61.6), (  -9.0,   74.3,   95.3,   98.3,   58.0),
        (  -4.8,  -52.2,  103.7,  103.4,   78.2), (  -5.7,  -50.5,  -87.8,  102.5,   82.0),
        (  -7.5,   61.4,  -92.5,  101.4,   62.4), (  -1.9,   30.6, -139.1,  103.0,   78.0),
        (  -7.6,  -72.5,  -90.6,  100.0,   60.9), ( -12.2,  -90.6,   58.6,  115.2,   82.9),
        (  -9.8,  -77.6,  -79.0,  100.5,   60.8), ( -11.4,  -82.6,   65.8,  119.6,   57.3),
        ( -14.9, -103.6,   52.7,  118.7,   59.9), (  -9.2,   75.6,   88.7,  117.8,   60.1),
        ( -11.3,  -77.6,  -60.4,  115.7,   62.3),
    )),
    "c": _Profile((2, 15, 3, 7), False, (
        (  -4.4,  -46.6, -101.0,   97.2,   87.6), (  -1.2,  -22.8,  120.0,   98.6,   72.1),
        (  -3.5,  -22.8,  120.0,   98.6,   72.1), (  -5.2,  -22.8,  120.0,   98.6,   72.1),
        (  -2.5,  -40.7, -127.5,  100.6,   70.1), (   0.0,    0.3,  170.4,   99.2,   75.3),
        (  -2.2,    0.3,  170.4,   99.2,   75.3), (  -3.9,    0.3,  170.4,   99.2,   75.3),
        (  -7.4,   73.1,   55.4,  105.2,   67.4), (  -7.1,  -64.5,   66.5,   95.3,   63.8),
        ( -10.7,   80.2,  -48.1,  106.1,   71.4), ( -11.1,  -97.1,   46.9,   93.5,   60.5),
        (  -5.1,  -55.3,   68.1,  103.7,   90.6), (  -6.8,  -64.3,  -68.7,  104.2,   60.1),
        (  -8.7,  -78.5,   81.5,   93.0,   61.0), ( -13.2,  102.7,   30.7,  104.2,  100.7),
        ( -13.9,   99.2,  -16.4,   94.9,   62.3), ( -13.9,   88.8,    3.8,   93.1,   66.7),
        ( -15.8, -101.9,  -13.7,   92.2,   52.9), ( -17.1,   92.2,    9.7,  106.7,   61.8),
        ( -16.0,   93.3,    5.6,   93.0,   51.9), ( -15.7,  106.6,    0.7,   92.9,   61.7),
        ( -21.6,  119.5,  -21.9,  105.2,   58.0), ( -22.8, -123.8,   33.6,  107.8,   57.0),
    )),
    "d": _Profile((5, 8, 3, 3), True, (
        (  -0.2,    0.0, -180.0,   98.5,   81.5), ( -13.5,    0.0, -180.0,   98.5,   81.5),
        ( -18.8,   89.2,   89.2,   85.5,   86.9), ( -21.0,   89.2,   89.2,   85.5,   86.9),
        ( -22.8,   89.2,   89.2,   85.5,   86.9), ( -17.9,   13.0,  163.0,   97.5,   79.4),
        ( -20.1,   13.0,  163.0,   97.5,   79.4), ( -21.9,   13.0,  163.0,   97.5,   79.4),
        ( -22.9,   34.6, -137.0,   98.5,   78.2), ( -27.8,  -64.5,   74.5,   88.4,   73.6),
        ( -23.6,  -32.9,  127.7,   91.3,   78.3), ( -24.8,   52.6, -119.6,  103.8,   87.0),
        ( -30.0, -132.1,   -9.1,   80.3,   70.6), ( -27.7,   77.2,  -83.8,   86.5,   72.9),
    )),
    "e": _Profile((5, 11, 3, 7), True, (
        ( -0.03,    0.0, -180.0,   99.6,   80.4), (-22.03,    0.0, -180.0,   99.6,   80.4),
        ( -15.8,   57.5,   18.2,  104.2,   80.4), ( -18.1,   57.5,   18.2,  104.2,   80.4),
        ( -19.8,   57.5,   18.2,  104.2,   80.4), ( -22.9,  -20.1,  101.8,   99.4,   80.8),
        ( -22.4,   16.2,  112.9,  100.8,   86.3), ( -18.6,    9.3, -155.5,   98.8,   82.7),
        ( -20.8,    9.3, -155.5,   98.8,   82.7), ( -22.6,    9.3, -155.5,   98.8,   82.7),
        ( -22.3,   19.0, -143.3,  100.8,   82.9), ( -25.6,   32.7,  -94.7,   96.4,   88.0),
        ( -20.2,    0.5,  147.0,   98.9,   81.0), ( -29.8,   55.9,  -36.2,   95.6,   88.6),
        ( -29.2,   57.6,  -26.0,  104.6,   78.3),
    )),
}
# fmt: on


def cdl_channel(
    rng: np.random.Generator,
    profile: str,
    *,
    bs_orientation: Orientation = FACING_X,
    ms_orientation: Orientation = FACING_X,
) -> Rays:
    """One draw of CDL-A to CDL-E, by its letter. The rays' powers sum to 1.

    The draw is in the rays' phases, and in how each cluster's four sets of angles are paired.

    >>> len(cdl_channel(np.random.default_rng(0), "a").gains)  # 23 clusters
    460
    """
    if (table := _PROFILES.get(profile.lower())) is None:
        raise InputError(f"A CDL profile is one of {', '.join(_PROFILES)}, not {profile!r}.")
    rows = np.array(table.rows)
    direct, clusters = rows[: int(table.line_of_sight)], rows[int(table.line_of_sight) :]
    offsets = np.concatenate([_RAY_OFFSETS, np.negative(_RAY_OFFSETS)])
    paired = rng.permuted(np.broadcast_to(offsets, (4, len(clusters), len(offsets))), axis=2)
    spread = clusters.T[1:, :, None] + np.reshape(table.spreads_deg, (4, 1, 1)) * paired
    aod, aoa, zod, zoa = np.hstack([direct.T[1:], spread.reshape(4, -1)])
    scattered = np.repeat(10 ** (clusters[:, 0] / 10) / len(offsets), len(offsets))
    powers = np.concatenate([10 ** (direct[:, 0] / 10), scattered])
    return rays_between(
        bs_orientation.cosines(azimuth_deg=aod, zenith_deg=zod),
        ms_orientation.cosines(azimuth_deg=aoa, zenith_deg=zoa),
        np.sqrt(powers / powers.sum()) * np.exp(2j * np.pi * rng.random(len(powers))),
    )
