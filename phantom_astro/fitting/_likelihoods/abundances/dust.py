"""How much dust dims a galaxy in the ultraviolet.

Dusty galaxies are redder, so the attenuation follows from the slope b of the UV continuum:
A = C_0 + C_1 b magnitudes (Meurer, Heckman & Calzetti 1999). The mean slope is measured against
the observed magnitude m and the redshift (Bouwens et al. 2014),

    b = b_0 + y                                    for m < -19.5,   y = b_1 (m + 19.5)
    b = (b_0 + 2.33) exp[y / (b_0 + 2.33)] - 2.33  for fainter m,

where -2.33 is the slope without dust (Trenti, Perna & Jimenez 2015). Galaxies scatter about the
mean by 0.34, which adds 0.2 ln(10) (0.34 C_1)^2 to A. This is the treatment of Sabti, Munoz & Blas
2022. Since m is the observed magnitude, the dust-free one needs no iteration.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._boundary import FloatArray


class DustLaw(NamedTuple):
    """The coefficients of A = C_0 + C_1 b, and their source."""

    intercept: float
    gradient: float
    reference: str


DUST_LAWS = {
    "overzier11": DustLaw(4.54, 2.07, "Overzier et al. 2011, ApJ 726, L7"),
    "meurer99": DustLaw(4.43, 1.99, "Meurer, Heckman & Calzetti 1999, ApJ 521, 64"),
    "bouwens16": DustLaw(2.45, 1.1, "Bouwens et al. 2016, ApJ 833, 72"),
}
SLOPES_REFERENCE = "Bouwens et al. 2014, ApJ 793, 115"

#: The redshifts at which b_0 and b_1 are measured. Above the last there is taken to be no dust.
REDSHIFTS = (2.5, 3.8, 5.0, 5.9, 7.0, 8.0)
_SLOPES = (-1.70, -1.85, -1.91, -2.00, -2.05, -2.13)
_TRENDS = (-0.20, -0.11, -0.14, -0.20, -0.20, -0.15)
_PIVOT, _DUST_FREE, _SCATTER = -19.5, -2.33, 0.34


def attenuation(magnitude: FloatArray, z: FloatArray, law: DustLaw) -> FloatArray:
    """The mean attenuation in magnitudes at an observed absolute magnitude."""
    from scipy.interpolate import PchipInterpolator

    within = np.clip(z, REDSHIFTS[0], REDSHIFTS[-1])
    slope, trend = PchipInterpolator(REDSHIFTS, [_SLOPES, _TRENDS], axis=1)(within)
    change, room = trend * (magnitude - _PIVOT), slope - _DUST_FREE
    slope = np.where(change > 0, slope + change, room * np.exp(change / room) + _DUST_FREE)
    from_scatter = 0.2 * math.log(10) * (_SCATTER * law.gradient) ** 2
    mean = np.maximum(law.intercept + law.gradient * slope + from_scatter, 0.0)
    return np.where(z > REDSHIFTS[-1], 0.0, mean)
