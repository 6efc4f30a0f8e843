"""One example of every built-in profile, and profiles written as a user would write them."""

import astropy.units as u
import numpy as np

import phantom_astro as pa

DENSITY = u.Msun / u.kpc**3
COLUMN = u.Msun / u.kpc**2
KM_S = u.km / u.s
G = 4.30091727e-6 * u.kpc * KM_S**2 / u.Msun
#: With these, results are numerically the dimensionless functions of the literature.
UNIT = {"rho_s": 1 * DENSITY, "r_s": 1 * u.kpc}

BUILT_IN = [
    key
    for key, model in pa.Profile.models.items()
    if model.formula.__module__.startswith("phantom_astro.")
]
RADIAL = [
    "density",
    "density_slope",
    "enclosed_mass",
    "circular_velocity",
    "potential",
    "escape_velocity",
    "surface_density",
    "mean_surface_density",
    "excess_surface_density",
    "radial_dispersion",
    "los_dispersion",
    "aperture_dispersion",
]

_VALUES = {
    "rho_s": 1e7 * DENSITY,
    "r_s": 10 * u.kpc,
    "R_e": 10 * u.kpc,
    "r_t": 80 * u.kpc,
    "rho_c": 4e7 * DENSITY * 8,
    "r_c": 1.5 * u.kpc,
    "M": 1e11 * u.Msun,
    "tau": 0.3,
}


def arguments(key):
    declared = pa.Profile.models[key].formula.parameters
    return {
        name: _VALUES.get(name, p.default * p.unit if p.default is not None else None)
        for name, p in declared.items()
    }


def build(key, cosmo=None, **changes):
    values = arguments(key) | changes
    if key == "soliton_nfw":
        soliton = pa.SolitonProfile(values["rho_c"], values["r_c"], cosmo=cosmo)
        nfw = pa.NFWProfile(values["rho_s"], values["r_s"], cosmo=cosmo)
        return pa.SolitonNFWComposite(soliton, nfw)
    return pa.Profile.models[key].formula(**values, cosmo=cosmo)


def observables(key):
    diverging = ("potential", "escape_velocity") if key == "piso" else ()
    return [name for name in RADIAL if name not in diverging]


class Cusp(pa.Profile):
    """NFW for n = 2 and Hernquist for n = 3, known by its density alone."""

    rho_s = pa.ProfileParameter(DENSITY)
    r_s = pa.ProfileParameter(u.kpc)
    n = pa.ProfileParameter(default=2, limits=(0, 5))

    def density(self, r):
        x = r / self.r_s
        return self.rho_s / (x * (1 + x) ** self.n)


class Ball(pa.Profile):
    """A uniform sphere."""

    M = pa.ProfileParameter(u.kg)
    a = pa.ProfileParameter(u.pc)

    def density(self, r):
        return 3 * self.M / (4 * np.pi * self.a**3) * (r < self.a)
