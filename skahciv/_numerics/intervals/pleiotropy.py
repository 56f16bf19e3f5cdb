"""The prior over distributions of direct effects. docs/averaging.md states it.

A distribution is a continuous function of a point whose prior is standard normal, and is tabulated
over residuals and strengths.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ..arrays import Array

Table = NDArray[np.float32]

DIMENSIONS = 10
STEP, HALF = 0.125, 52
# Standardised residuals, and instruments' strengths over their root mean square.
KNOTS = 3 * np.sinh(STEP * np.arange(-HALF, HALF + 1))
STRATA = np.sqrt(2) ** np.arange(-3, 4)
# Plurality: no invalid part peaks above this share of the valid part's peak.
_HIGHEST_PEAK = 0.65


def densities(points: Array) -> tuple[Table, Table]:
    """The density's valid part, and the whole of it, by stratum, knot and point."""
    uniform = ndtr(points.T)
    # Balanced pleiotropy; how direct effects go with strength, in centre and width; their mirror.
    balanced, confounded, fanning, opposed = uniform[:4]
    # The first invalid part, and the second, whose angle has a sign.
    first, size, angle, second, size_2, side = uniform[4:]

    scale = np.exp(0.5 * ndtri(0.5 + 0.4999 * _above(balanced, 0.88)))
    z = (KNOTS[:, None] / scale).astype(np.float32)
    # Direct effects are alike for all, in proportion to strength, or to its excess over the mean.
    level = np.interp(confounded, [0.45, 0.55, 0.8, 1], [1, 0, 0, -1])
    growth = np.minimum(1 - level, 1) * (STRATA[:, None] - 1)
    centres = np.minimum(1 + level, 1) + growth
    widths = 1 + growth * np.interp(fanning, [0.5, 0.8], [0, 1])

    share = 0.7 * np.sqrt(_above(first, 0.3))
    odds, part = _part(z, share, size, angle, centres, widths)
    side = 2 * side - 1
    share = share * np.sqrt(_above(second, 0.7))
    odds_2, whole = _part(z, share, size_2, np.abs(side), centres * np.sign(side), widths)

    # The second part is added to in place.
    mirrored = np.minimum(0.75 * _above(opposed, 0.65), 0.5).astype(np.float32)
    whole += part * (1 - mirrored)
    whole += part[:, ::-1] * mirrored
    valid = np.exp(-np.minimum(z**2, 120) / 2) / np.float32(np.sqrt(2 * np.pi))
    # A thin Cauchy floor bounds any one instrument's pull.
    whole += valid + np.float32(0.005 / np.pi) / (25 + z**2)
    total = ((1 + odds + odds_2) * scale).astype(np.float32)
    whole /= total
    return valid / total, whole


def _part(
    z: Table, share: Array, size: Array, angle: Array, centres: Array, widths: Array
) -> tuple[Array, Table]:
    """An invalid part's odds against the valid one, and those times its density, which is t₈."""
    size = 1.2 * 50 ** (size**1.3)
    # An angle of 0 puts all of the size into the width, and a right angle into the centre.
    angle = _above(angle, 0.1) ** 0.7
    angle = np.pi / 2 * angle**2 * (3 - 2 * angle)
    odds = np.minimum(share / (1 - share), _HIGHEST_PEAK * np.hypot(1, size * np.cos(angle)))
    widths = np.hypot(1, size * np.cos(angle) * widths)
    centre, slope, height = np.array(
        [size * np.sin(angle) * centres, 8**-0.5 / widths, 35 / 64 / 2**0.5 * odds / widths],
        dtype=np.float32,
    )[:, :, None]
    # (1 + x² / 8) to the power 4.5, in place, since this is the inner loop.
    base = z - centre
    base *= slope
    base *= base
    base += 1
    power = np.square(np.minimum(base, 1e6, out=base))
    power *= power
    power *= np.sqrt(base, out=base)
    return odds, np.divide(height, power, out=power)


def _above(share: Array, least: float) -> Array:
    """0 with probability ``least``, and otherwise uniform."""
    return np.maximum(share - least, 0) / (1 - least)
