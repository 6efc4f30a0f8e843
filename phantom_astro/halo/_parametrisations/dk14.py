"""The halo of Diemer & Kravtsov 2014, whose shape depends on its own R200m.

The published fits give alpha, r_t and the outer term from R200m and its peak height. If the mass is
in another definition, R200m depends in turn on the profile. So it is iterated, from NFW's value,
until the profile built for it has 200 times the mean density inside it.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW

from ..._boundary import Floats
from ..._constants import DENSITY
from ..._distributions import Uniform
from ..._parameter import Parameter, declare
from ...cosmology._api import parse_mdef
from ...exceptions import InputError
from ...profiles import Profile
from ...profiles._api import ANY_LENGTH, dk14_shape, shell_mass
from .._haloes import HaloBatch
from .base import Parametrisation
from .cold import ALPHA_CAP, Einasto, note_cold_fit

_MEAN_200 = parse_mdef("200m")


class DK14(Parametrisation):
    """The shape follows from R200m, which is solved for so that it is the profile's own.

    A fit that frees the shape gives every parameter itself, and by default has no outer term.
    """

    declared = (
        Parameter("r_t", u.kpc, ANY_LENGTH, log=True),
        Parameter("alpha", prior=Uniform(0.02, 3.0)),
        Parameter("beta", prior=4.0),
        Parameter("gamma", prior=8.0, domain="non-negative"),
        Parameter("rho_m", DENSITY, 0 * DENSITY, domain="non-negative", only="fit"),
        Parameter("r_pivot", u.kpc, 0 * u.kpc, domain="non-negative", only="fit"),
        Parameter("b_e", prior=1.0, domain="non-negative"),
        Parameter("s_e", prior=1.5),
        declare("accretion_rate", domain="non-negative", label=r"\Gamma"),
        Parameter("outer", default=True, numeric=False),
    )
    relation = Einasto.relation

    def fitted(
        self, given: Mapping[str, Any], cosmo: FLRW | None, free_shape: bool
    ) -> dict[str, Parameter]:
        """Giving `accretion_rate` or `outer` selects a published shape, which is then not free."""
        published = "accretion_rate" in given or given.get("outer")
        return super().fitted(given, cosmo, free_shape and not published)

    def build(
        self,
        haloes: HaloBatch,
        *,
        accretion_rate: Floats | None = None,
        outer: bool = True,
        **given: Any,
    ) -> Profile:
        """See `Parametrisation.build`."""
        scaled = partial(Parametrisation.build, self, haloes)
        if given.keys() >= {"r_t", "alpha", "beta", "gamma", "rho_m", "r_pivot"}:
            return scaled(**given)
        if not outer and given.keys() & {"b_e", "s_e"}:
            raise InputError(
                "b_e and s_e shape the outer term, but outer=False. Drop one or the other."
            )
        note_cold_fit(haloes, "DK14 shape", "")
        background, z = haloes.background, haloes.z

        def build(r200m: Floats) -> Profile:
            mass: Floats = _MEAN_200.mass(r200m, background, z)
            # An impossible halo stays NaN through r_t, but sigma needs a number.
            nu = haloes.cold_peak_height(np.where(np.isnan(mass), haloes.mass, mass))
            shape = dk14_shape(nu, r200m, background.omega_m(z), accretion_rate)
            shape["alpha"] = np.minimum(shape["alpha"], ALPHA_CAP)
            if outer:
                shape |= {"rho_m": background.rho_m(z), "r_pivot": 5 * r200m}
            shape |= given
            shape["r_t"] = np.where(shape["r_t"] > 0, shape["r_t"], np.nan)[()]
            return scaled(**shape)

        if haloes.definition == _MEAN_200:
            return build(haloes.radius)
        warnings, haloes.warnings = haloes.warnings, None
        r200m = _own_r200m(build, haloes)
        haloes.warnings = warnings
        return build(r200m)


def _own_r200m(build: Callable[[Floats], Profile], haloes: HaloBatch) -> Floats:
    """Solve for the R200m that agrees with the profile built from it; NaN if there is none.

    The secant method starts from NFW's value. A bracketed search would not do: a bracket wide
    enough for any halo reaches peak heights at which the profile does not exist.
    """
    background, z = haloes.background, haloes.z
    ln_r = np.log(_MEAN_200.radius(haloes.mass_in(_MEAN_200), background, z))
    step = last = None
    for _ in range(30):
        r = np.exp(ln_r)
        profile = build(r)
        r = r + np.zeros(profile.shape)
        edges = np.geomspace(haloes.radius + 0 * r, r, 7)
        mass = haloes.mass + np.sum(shell_mass(profile, edges[:-1], edges[1:]), axis=0)
        excess = np.log(mass / _MEAN_200.mass(r, background, z))
        if not (active := np.abs(excess) > 1e-10).any():
            break
        if last is None:
            slope = 4 * math.pi * r**3 * profile._density(r) / mass - 3
        else:
            slope = (excess - last) / step
        step, last = np.where(active, np.clip(-excess / slope, -0.3, 0.3), 0.0), excess
        ln_r = ln_r + step
    return np.where(np.abs(excess) <= 1e-10, r, np.nan)[()]
