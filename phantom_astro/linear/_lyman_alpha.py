"""The area criterion, which carries a Lyman-alpha limit on thermal relics to any other spectrum.

The forest measures the spectrum along lines of sight. Two models look alike to it if they remove
the same share of that power over the wavenumbers that it sees (Murgia et al. 2017)::

    P_1D(k) = (1 / 2 pi) Int_k^k_top q P(q) dq
    area = 1 - mean of P_1D / P_1D,CDM, linearly in k from 0.5 to 20 h/Mpc

Both spectra have the same amplitude on large scales. The inner integral converges slowly, so an
area means something only beside that of a relic, computed with the same k_top.
"""

import math

import numpy as np
from scipy.integrate import cumulative_simpson, simpson
from scipy.optimize import brentq

from .._boundary import FloatArray, Floats
from ..cosmology._api import Cosmology, varied
from ..exceptions import InputError
from ._tables import Function
from ._transfer import Formula

#: The wavenumbers that the forest sees, and the end of the inner integral, in h/Mpc.
K_LOW, K_HIGH, K_TOP = 0.5, 20.0, 200.0
#: Steps in ln k up to `K_HIGH`, and beyond. They follow the oscillations of a fuzzy cut-off.
_STEPS = 1000
#: The relic masses, in keV, among which the equivalent is sought.
_MASSES = (0.05, 1e3)


def equivalent_relic(
    cold_power: Function, suppression: Function, cold: Cosmology, relic: Formula
) -> float:
    """The mass in keV at which `relic` has the same area as the cut-off `suppression`."""
    seen, beyond = np.geomspace(K_LOW, K_HIGH, _STEPS + 1), np.geomspace(K_HIGH, K_TOP, _STEPS + 1)
    k = cold.h * np.concatenate([seen, beyond[1:]])
    integrand = k * k * cold_power(k)

    def above(values: FloatArray) -> FloatArray:
        """The integral over ln k from each wavenumber that is seen up to the top."""
        return cumulative_simpson(values[::-1], x=-np.log(k[::-1]), initial=0)[::-1][: len(seen)]

    def area(ratio: Floats) -> float:
        missing = above(integrand * (1 - ratio * ratio)) / above(integrand)
        return float(simpson(missing, x=seen)) / (K_HIGH - K_LOW)

    def excess(ln_mass: float) -> float:
        return area(relic(k, varied(cold, {"m_wdm": math.exp(ln_mass)})[0])) - target

    target, (low, high) = area(suppression(k)), np.log(_MASSES)
    if not excess(low) > 0 > excess(high):
        raise InputError(
            f"No relic of {_MASSES[0]:g} to {_MASSES[1]:g} keV has this spectrum's Lyman-alpha "
            f"area, {target:.3g}. It needs a cut-off that the forest can see, as with "
            "cosmo.clone(m22=20)."
        )
    return math.exp(brentq(excess, low, high, xtol=1e-10))
