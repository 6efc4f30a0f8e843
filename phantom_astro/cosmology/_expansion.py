"""The Friedmann equation on plain floats.

With x = 1 + z and the densities in units of today's critical one::

    (H / H0)^2 = Om0 x^3 + radiation(z) x^4 + Ok0 x^2 + Ode0 de_scale(z)

`de_scale` is exp of the integral of 3 (1 + w) dln x, for w = w0 + wa z / x + wz z. Massive
neutrinos count as radiation, with the fit of Komatsu et al. 2011 for how their density grows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._boundary import Floats
from .._constants import RHO_CRIT_H2


@dataclass(frozen=True)
class Expansion:
    """Densities today, in units of the critical one, and how each evolves.

    `massless` is the density of photons and massless neutrinos. Each massive species has the
    density `per_neutrino` while relativistic, and an entry m/kT in `neutrino_masses`.
    """

    h: float
    Om0: float
    Ode0: float
    Ok0: float
    massless: float
    per_neutrino: float
    neutrino_masses: tuple[float, ...]
    w0: float
    wa: float
    wz: float

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """() for one cosmology; see `BatchBackground`."""
        return ()

    @cached_property
    def has_radiation(self) -> bool:
        return self.massless > 0

    @property
    def has_constant_de(self) -> bool:
        return self.Ode0 == 0 or (self.w0 == -1 and self.wa == 0 and self.wz == 0)

    @cached_property
    def rho_m0(self) -> float:
        """Comoving matter density in Msun/Mpc^3."""
        return 1e9 * RHO_CRIT_H2 * self.h**2 * self.Om0

    def w(self, z: Floats) -> Floats:
        return self.w0 + self.wa * z / (1 + z) + self.wz * z

    def de_scale(self, z: Floats) -> Floats:
        """Dark-energy density over its value today."""
        if self.has_constant_de:
            return 1.0
        power = 1 + self.w0 + self.wa - self.wz
        return np.exp(3 * (power * np.log1p(z) + z * (self.wz - self.wa / (1 + z))))

    def radiation(self, z: Floats) -> Floats:
        """Photon and neutrino density over (1+z)^4 (Komatsu et al. 2011, as in astropy)."""
        total: Floats = self.massless
        for y in self.neutrino_masses:
            total = total + self.per_neutrino * (1 + (0.3173 * y / (1 + z)) ** 1.83) ** (1 / 1.83)
        return total

    def e2(self, z: Floats) -> Floats:
        """(H/H0)^2."""
        x = 1.0 + z
        matter = self.Om0 + self.radiation(z) * x if self.has_radiation else self.Om0
        return (matter * x + self.Ok0) * x * x + self.Ode0 * self.de_scale(z)

    def omega_m(self, z: Floats) -> Floats:
        x = 1.0 + z
        return self.Om0 * x * x * x / self.e2(z)

    def omega_de(self, z: Floats) -> Floats:
        return self.Ode0 * self.de_scale(z) / self.e2(z)

    def rho_crit(self, z: Floats) -> Floats:
        """Physical critical density in Msun/kpc^3."""
        return RHO_CRIT_H2 * self.h**2 * self.e2(z)

    def rho_m(self, z: Floats) -> Floats:
        """Physical matter density in Msun/kpc^3."""
        x = 1.0 + z
        return 1e-9 * self.rho_m0 * x * x * x
