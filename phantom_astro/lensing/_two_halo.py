"""The matter that clusters around a halo: its correlation function, and that in projection.

For a halo of bias b the excess density is b rho_m xi(r). In comoving units its projections are

    b rho_m * integral of k dk P(k, z) J_n(kR) / (2 pi),

with n = 0 for Sigma and n = 2 for DeltaSigma (Oguri & Hamana 2011). P is the linear spectrum, or
halofit's. FFTLog gives each integral at all radii at once, and it is then interpolated.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy.special import erfc

from .._boundary import FloatArray, Floats, extremes
from .._numerics.fftlog import mcfit_transform
from ..exceptions import InputError
from ..linear._api import (
    HALOFIT_REFERENCES,
    NonlinearScale,
    PowerSpectrum,
    halofit,
    halofit_warnings,
    nonlinear_scale,
)
from ._log_grid import interpolant
from ._miscentring import Spin

TWO_HALO_REFERENCE = "Oguri & Hamana 2011, MNRAS 414, 1851"

_LN_K = np.linspace(math.log(1e-9), math.log(1e9), 3072)
#: Many spectra at once take every third wavenumber, which changes the term by 2e-4 at 100 Mpc.
_BATCH_STRIDE = 3
#: Halofit needs a table for each redshift, and this many take about 350 MB.
_MOST_REDSHIFTS = 5000
# Comoving Mpc. Inside the first, the linear Sigma is constant and DeltaSigma zero to 1e-4 of Sigma.
_SMALLEST, _LARGEST = 1e-6, 1e3
#: A projection's spin, or the correlation function itself.
_Kind = Spin | Literal["xi"]


@lru_cache(maxsize=6)
def _transform(kind: _Kind, stride: int) -> Callable[[FloatArray], tuple[FloatArray, FloatArray]]:
    k = np.exp(_LN_K[::stride])
    if kind == "xi":
        return mcfit_transform("P2xi", k, lowring=True)
    return mcfit_transform("Hankel", k, nu=kind, q=0.8, lowring=True)


class TwoHalo:
    """The two-halo term for a bias of 1, at physical radii in kpc.

    Radii broadcast with the redshift, and with the parameters of a batch of cosmologies.
    """

    def __init__(self, spectrum: PowerSpectrum, z: Floats, *, nonlinear: bool) -> None:
        self.spectrum, self.z, self.nonlinear = spectrum, z, nonlinear
        if nonlinear and np.size(z) > _MOST_REDSHIFTS:
            raise InputError(
                f"transition='max' takes at most {_MOST_REDSHIFTS} values of z_lens, but got "
                f"{np.size(z)}. Build one Lens for each part of them, or for each bin in redshift."
            )
        many = spectrum.cosmo.shape or (nonlinear and np.ndim(z))
        self._stride = _BATCH_STRIDE if many else 1
        self._tables: dict[_Kind, Callable[[Floats], Floats]] = {}

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        fit = HALOFIT_REFERENCES[:2] if self.nonlinear else ()
        return TWO_HALO_REFERENCE, *fit, *self.spectrum.references

    def projected(self, R: Floats, spin: Spin) -> Floats:
        """Physical Sigma or DeltaSigma in Msun/kpc^2."""
        comoving = 1e3 * self.spectrum.cosmo._background.rho_m(0.0) / (2 * math.pi)
        return comoving * (1 + self.z) ** 2 * self._transformed(R, spin)

    def density(self, r: Floats) -> Floats:
        """The excess over the mean density, in Msun/kpc^3."""
        return self.mean_density * self._transformed(r, "xi")

    @cached_property
    def mean_density(self) -> Floats:
        """The physical density of matter, in Msun/kpc^3."""
        return self.spectrum.cosmo._background.rho_m(self.z)

    def warnings(self, R: Floats) -> list[str]:
        """What to warn of at these radii; an error beyond the table."""
        low, high = extremes(1e-3 * R * (1 + self.z))
        if high > _LARGEST:
            raise InputError(
                f"The two-halo term ends at {_LARGEST:g} comoving Mpc, but R reaches {high:.4g} "
                "Mpc. Use smaller radii, or leave the term out."
            )
        if low > high:
            return []
        # Below 0.5 Mpc the term is negligible beside the halo, so smaller scales need not be known.
        k = 1 / np.maximum([low, high], 0.5)
        warnings = self.spectrum._k_warnings(k)
        if self.nonlinear:
            warnings += halofit_warnings(self.spectrum, k[0], self.z, self._scale)
        return warnings

    @cached_property
    def _scale(self) -> NonlinearScale:
        return nonlinear_scale(self.spectrum, self.z)

    @cached_property
    def _power(self) -> FloatArray:
        """P with k on a last axis: halofit's at z, or the linear one today."""
        spectrum = self.spectrum
        like = self._scale.radius if self.nonlinear else spectrum._power(np.float64(1.0))
        ln_k = _LN_K[:: self._stride].reshape(-1, *[1] * np.ndim(like))
        k = np.exp(ln_k)
        power = halofit(spectrum, k, self.z, self._scale) if self.nonlinear else spectrum._power(k)
        # The taper keeps the grid's small-scale end from ringing.
        return np.moveaxis(power * (0.5 * erfc(3 * (ln_k - _LN_K[-1] + 2))), 0, -1)

    def _transformed(self, r: Floats, kind: _Kind) -> Floats:
        if kind not in self._tables:
            radius, table = _transform(kind, self._stride)(self._power)
            self._tables[kind] = interpolant(np.log(radius), table)
        values = self._tables[kind](np.log(np.clip(1e-3 * r * (1 + self.z), _SMALLEST, _LARGEST)))
        growth = 1.0 if self.nonlinear else self.spectrum.cosmo._background.growth(self.z)
        return values * growth**2


@lru_cache(maxsize=16)
def _shared(spectrum: PowerSpectrum, z: float, nonlinear: bool) -> TwoHalo:
    return TwoHalo(spectrum, np.float64(z), nonlinear=nonlinear)


def two_halo(spectrum: PowerSpectrum, z: Floats, transition: str) -> TwoHalo:
    """The term that goes with a transition. Lenses at one redshift share its tables."""
    if np.ndim(z) or spectrum.cosmo.shape:
        return TwoHalo(spectrum, z, nonlinear=transition == "max")
    return _shared(spectrum, float(z), transition == "max")
