"""The halo model's integrals over mass, at one redshift.

With the mass function n, the bias b, the mean density rho and a profile's normalised transform u::

    P_1h(k) = Int dM n (M / rho)^2 u^2,    I(k) = Int dM n b (M / rho) u + remainder

The remainder is what makes I = 1 on large scales. Both are
Gauss-Legendre sums in ln M, whose nodes are the haloes of a `Population`.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._boundary import FloatArray
from .._numerics.chunks import slices
from .._numerics.quadrature import gauss_legendre
from .._numerics.splines import UniformSpline
from ..exceptions import InputError
from ..profiles import Profile
from ..relations._api import minimum_mass_kernel
from ._ringing import averaged_window

#: The masses integrated over unless the user narrows them, in Msun.
MASS_RANGE = (1.0, 1e17)

#: Nodes per e-fold of mass, in Gauss-Legendre panels of this order.
_NODES_PER_FOLD = 10
_ORDER = 6
#: The phase k R up to which panels one e-fold wide follow the ringing of u(k, M).
_RESOLVED = 15.0
#: Masses that hold less of the matter than this, relative to the commonest, are left out.
_NEGLIGIBLE = 1e-12
#: Wavenumbers transformed at once.
_BLOCK = 64
#: The integrals are tabulated here, in 1/Mpc, for the correlation functions.
_LN_K, _LN_K_STEP = np.linspace(math.log(1e-3), math.log(1e6), 217, retstep=True)


class Population:
    """All haloes at one redshift, as the nodes of a quadrature in ln M.

    Attributes
    ----------
    mass : ndarray
        The nodes, in Msun.
    remainder : float
        The bias-weighted share of the matter that these haloes leave out.
    """

    def __init__(self, model: Any, z: float) -> None:
        self._model, self.z = model, np.float64(z)
        self._mean_density = model.cosmo._background.rho_m0
        low, high = model._mass_range or MASS_RANGE
        fuzzy = [
            x.cosmo.m22 for x in (model.mass_function, model.bias) if x.cosmo.scenario == "FDM"
        ]
        if m22 := model._recipe.m22 or next(iter(fuzzy), None):
            low = max(low, minimum_mass_kernel(m22, self.z, model.cosmo._background))
        span = math.log(high / low)
        if span <= 0:
            raise self._empty(model._mass_range or MASS_RANGE)
        panels = max(math.ceil(span * _NODES_PER_FOLD / _ORDER), 8)
        nodes, weights = gauss_legendre(_ORDER, panels)
        self._onset = _RESOLVED * panels / span
        mass = low * np.exp(span * nodes)
        number = self._finite("mass function", model.mass_function._evaluate(mass, self.z), mass)
        share = span * weights * number * mass / self._mean_density
        keep = share > max(_NEGLIGIBLE * share.max(), 0.0)
        if not keep.any():
            raise self._empty((low, high))
        self.mass, self._share = mass[keep], share[keep]
        bias = self._finite("bias", model.bias._evaluate(self.mass, self.z), self.mass)
        self._biased_share = self._share * bias
        self.remainder = 1 - float(self._biased_share.sum())
        # Lighter haloes, which hold the rest of the matter in CDM, look like those at the limit.
        self._profile_mass = np.append(low, self.mass) if self._all_in_haloes else self.mass

    @property
    def _all_in_haloes(self) -> bool:
        return not self._model.mass_function.spectrum._is_suppressed

    def _empty(self, limits: tuple[float, float]) -> InputError:
        return InputError(
            f"There are no haloes of {limits[0]:.3g} to {limits[1]:.3g} Msun at z = {self.z:g}. "
            "Lower z, or widen mass_range."
        )

    def _finite(self, what: str, values: FloatArray, mass: FloatArray) -> FloatArray:
        if not (good := np.isfinite(values).reshape(len(mass), -1).all(axis=1)).all():
            raise InputError(
                f"The halo model's {what} has no value at z = {self.z:g} for masses between "
                f"{mass[~good][0]:.3g} and {mass[~good][-1]:.3g} Msun. Leave them out with "
                "mass_range, or choose another model."
            )
        return values

    def _windows(self, k: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The window u and u^2 of each profile (rows) at comoving k in 1/Mpc (columns)."""
        profile, radius = self._profiles
        with np.errstate(all="ignore"):
            window, square = averaged_window(
                profile, k * (1e-3 * (1 + self.z)), radius, self._onset
            )
        return window, self._finite("profile", square, self._profile_mass)

    @cached_property
    def _profiles(self) -> tuple[Profile, FloatArray]:
        model, mass = self._model, self._profile_mass[:, None]
        concentration = model._concentration_at(mass, self.z)
        self._finite("concentration", np.where(concentration > 0, 1.0, np.nan), self._profile_mass)
        radius = model._definition.radius(mass, model.cosmo._background, self.z)
        profile = model._recipe(mass, concentration, self.z)
        if (missing := np.isnan(sum(profile._values.values()))[:, 0]).any():
            try:
                model._recipe.checked(mass[missing][-1], concentration[missing][-1], self.z)
            except InputError as error:
                raise InputError(
                    f"{error} The halo model lacks this profile from {mass[missing].min():.3g} to "
                    f"{mass[missing].max():.3g} Msun; mass_range can leave those haloes out."
                ) from None
        return profile, radius

    def integrals(self, k: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The one-halo power in Mpc^3, the two-halo factor I, and the mass that matters most.

        The two-halo power is I^2 times the linear one. Haloes lighter than the last result give
        half of the one-halo power.
        """
        one_halo, factor, typical = np.empty((3, len(k)))
        weight = (self._share * self.mass / self._mean_density)[:, None]
        for part in slices(len(k), _BLOCK):
            (window, square), lightest = self._windows(k[part]), 1.0
            if self._all_in_haloes:
                window, square, lightest = window[1:], square[1:], window[0]
            running = np.cumsum(weight * square, axis=0)
            one_halo[part] = running[-1]
            typical[part] = self.mass[np.argmax(running >= running[-1] / 2, axis=0)]
            factor[part] = self._biased_share @ window + self.remainder * lightest
        return one_halo, factor, typical

    @cached_property
    def _table(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        return self.integrals(np.exp(_LN_K))

    def interpolated(self, k: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The first two `integrals` from a table, on a grid too wide and fine to integrate."""
        one_halo, factor, _ = self._table
        ln_k = np.log(k)
        inside = np.clip(ln_k, _LN_K[0], _LN_K[-1])
        ln_power = UniformSpline(_LN_K[0], _LN_K_STEP, np.log(one_halo))(inside)
        # A cusp's transform falls as k^-2, and the power with its square.
        ln_power -= 4 * np.maximum(ln_k - _LN_K[-1], 0)
        return np.exp(ln_power), UniformSpline(_LN_K[0], _LN_K_STEP, factor)(inside)

    def typical_mass(self, r: FloatArray) -> FloatArray:
        """The mass of the haloes that matter most at comoving separations in Mpc."""
        return np.interp(np.log(2 / r), _LN_K, self._table[2])
