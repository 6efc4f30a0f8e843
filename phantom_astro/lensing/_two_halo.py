"""The projected density of the matter that clusters around a halo, in linear theory."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import erfc

from .._boundary import Floats, extremes
from .._numerics.fftlog import mcfit_transform
from .._numerics.splines import UniformSpline
from ..exceptions import InputError
from ..linear._api import PowerSpectrum
from ._miscentring import Spin

TWO_HALO_REFERENCE = "Oguri & Hamana 2011, MNRAS 414, 1851"

_LN_K, _STEP = np.linspace(math.log(1e-9), math.log(1e9), 3072, retstep=True)
# Comoving Mpc. Inside the first, Sigma is constant and DeltaSigma zero to 1e-4 of Sigma.
_SMALLEST, _LARGEST = 1e-6, 1e3


@lru_cache(maxsize=2)
def _transform(spin: Spin) -> Any:
    return mcfit_transform("Hankel", np.exp(_LN_K), nu=spin, q=0.8, lowring=True)


@lru_cache(maxsize=16)
def _table(spectrum: PowerSpectrum, spin: Spin) -> UniformSpline:
    """The integral of k dk P J_spin(kR) / 2 pi at z = 0, in Mpc, over ln R."""
    # The taper keeps the grid's small-scale end from ringing.
    taper = 0.5 * erfc(3 * (_LN_K - _LN_K[-1] + 2))
    radius, values = _transform(spin)(spectrum._power(np.exp(_LN_K)) * taper)
    return UniformSpline(math.log(radius[0]), float(_STEP), values / (2 * math.pi))


def two_halo(spectrum: PowerSpectrum, R: Floats, z: Floats, spin: Spin) -> Floats:
    """Physical Sigma or DeltaSigma in Msun/kpc^2 for a bias of 1, at physical R in kpc."""
    background = spectrum.cosmo._background
    comoving = np.clip(1e-3 * R * (1 + z), _SMALLEST, _LARGEST)
    amplitude = 1e3 * background.rho_m(0.0) * (background.growth(z) * (1 + z)) ** 2
    return amplitude * _table(spectrum, spin)(np.log(comoving))


def two_halo_remarks(spectrum: PowerSpectrum, R: Floats, z: Floats) -> list[str]:
    """What to warn of at these radii; an error beyond the table."""
    low, high = extremes(1e-3 * R * (1 + z))
    if high > _LARGEST:
        raise InputError(
            f"The two-halo term ends at {_LARGEST:g} comoving Mpc, but R reaches {high:.4g} Mpc. "
            "Use smaller radii, or leave the term out."
        )
    # Below 0.5 Mpc the term is negligible beside the halo, so smaller scales need not be known.
    return spectrum._k_remarks(1 / np.maximum([low, high], 0.5)) if low <= high else []
