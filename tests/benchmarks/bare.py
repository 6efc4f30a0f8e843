"""The arithmetic behind the rows of `peers`: our kernels, with no units, checks or warnings.

Each function returns a side, a function of a nudge. A "new" one builds its tables in every call.
"""

import copy
from dataclasses import replace

import numpy as np

import phantom_astro as pa
from phantom_astro.linear._field import TOPHAT, LinearField
from phantom_astro.relations._multiplicity import tinker_of_logarithm
from phantom_astro.relations._variables import HaloVariables


def _unbuilt(spectrum):
    """A copy that has none of its tables, and shares none."""
    new = copy.copy(spectrum)
    vars(new)["_field"] = LinearField(spectrum.cosmo, spectrum._source, None)
    return new


def new_mass_function(cosmo, masses, z):
    spectrum, background = pa.PowerSpectrum(cosmo), cosmo._background

    def side(t):
        ln_sigma, slope = _unbuilt(spectrum)._ln_sigma_and_slope(masses, TOPHAT)
        # The values of the coefficients do not change the time.
        f = tinker_of_logarithm(ln_sigma, 0.2, 1.5, 2.5 / replace(background).growth(z), 1.2)
        return f * slope * (-background.rho_m0 / masses)

    return side


def new_correlation(cosmo, r, z):
    spectrum, growth = pa.PowerSpectrum(cosmo), cosmo._background.growth
    return lambda t: _unbuilt(spectrum)._xi(r) * growth(z) ** 2


def power(spectrum, k, z):
    growth = spectrum.cosmo._background.growth
    return lambda t: spectrum._field._quick_baseline(np.log(k)) * growth(z + t) ** 2


def sigma(spectrum, radii, z):
    growth = spectrum.cosmo._background.growth
    return lambda t: spectrum._sigma_at(np.log(radii), TOPHAT) * growth(z + t)


def relation(model, masses, z):
    return lambda t: model._kernel(
        HaloVariables(model, model._definition, z + t, None, mass=masses)
    )


def new_einasto(R):
    def side(t):
        profile = pa.EinastoProfile._from_floats(rho_s=1e6, r_s=100.0, alpha=0.18 + t / 50)
        return profile._excess_surface_density(R)

    return side


def new_distances(cosmo, z):
    return lambda t: replace(cosmo._background).comoving(z)
