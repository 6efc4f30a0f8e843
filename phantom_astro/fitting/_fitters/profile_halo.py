"""The halo of a fit to densities: its profile's own parameters, or its mass and concentration."""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u

from ..._constants import DENSITY
from ..._distributions import LogUniform
from ...cosmology._api import Cosmology, MassDefinition, as_cosmology, parse_mdef
from ...exceptions import InputError
from ...halo._api import ProfileRecipe
from ...profiles import DC14Profile, Profile
from ...profiles._api import look_up
from .._haloes import FreeHalo, MassHalo, ProfileHalo
from .._likelihoods.density import ProfileLikelihood


class MeasuredHalo(ProfileHalo):
    """A profile whose overdensity mass, radius and concentration are derived."""

    cosmo: Cosmology
    definition: MassDefinition

    def sizes(self, haloes: Any, profile: Profile) -> dict[str, Any]:
        """See `FreeHalo.sizes`."""
        background = self.cosmo._background
        radius = profile._overdensity_radius(self.definition.density(background, self.z))
        found = {"M": self.definition.mass(radius, background, self.z) << u.Msun}
        scale = "r_s" if "r_s" in profile._values else profile._scale_name
        if scale and not isinstance(profile, DC14Profile):
            found["concentration"] = radius / profile._values[scale]
        return found | {"radius": radius << u.kpc}

    def settings(self) -> dict[str, Any]:
        """See `FreeHalo.settings`."""
        return {"z": float(self.z), "mdef": self.definition.name} | super().settings()


def halo_for(
    model: Any,
    data: ProfileLikelihood,
    source: Any,
    mdef: str | None,
    chosen: Mapping[str, Any],
    options: Mapping[str, Any],
) -> tuple[FreeHalo, dict[str, Any]]:
    """The halo, and the user's `chosen` parameters with any that it needs besides."""
    cosmo, z, chosen = None if source is None else as_cosmology(source), data.z, dict(chosen)
    cls, spans = look_up(model, cosmo)[1], _spans(data)
    named = [name for name in ("M", "concentration") if name in chosen.keys() - cls.parameters]
    if cosmo is None or z is None:
        if named or mdef is not None:
            what = f"parameters[{named[0]!r}]" if named else f"mdef={mdef!r}"
            missing = " and ".join(k for k, v in (("cosmo=", cosmo), ("z=", z)) if v is None)
            raise InputError(f"{what} needs a cosmology and a redshift. Pass {missing}.")
        return ProfileHalo(model, cosmo, z, spans, options), chosen
    definition = parse_mdef("200c" if mdef is None else mdef)
    definition.density(cosmo._background, z)  # refuses one that has none
    # A profile's own M, such as Plummer's, must not pass for the halo's; and DC14's concentration
    # is not the radius over its r_s.
    indirect = issubclass(cls, DC14Profile) and not chosen.keys() & {"rho_s", "r_s"}
    data._set(_definition=definition)
    if not (named or indirect or "M" in cls.parameters):
        halo = MeasuredHalo(model, cosmo, z, spans, options)
        return halo._with(definition=definition), chosen

    recipe = ProfileRecipe.for_fit(model, source, definition, options)
    known = recipe.parametrisation.options
    if replaced := sorted((chosen.keys() & cls.parameters) - {*known, "M"}):
        raise InputError(
            f"parameters has {replaced[0]!r}, which M and concentration fix. Choose those two, or "
            "the profile's own parameters."
        )
    # A simulated core is measured, and not tied to a core-halo relation or a boson mass.
    if "core_factor" in known and not {"core_factor", "core_halo", "r_c"} & {*chosen, *options}:
        chosen["r_c"] = LogUniform(*spans[u.kpc] * u.kpc)
        if "m22" not in options:
            chosen.setdefault("m22", LogUniform(1e-3, 1e3))
    limits = {"masses": spans[u.Msun], "concentrations": (0.1, 1000.0)}
    return MassHalo(recipe, z, free_shape=True, **limits), chosen


def _spans(data: ProfileLikelihood) -> dict[u.UnitBase, tuple[float, float]]:
    """Far enough for a profile whose scale radius is at either end of its own range."""
    r, filled = data._bins.r, data._rho > 0
    rho = data._rho[filled]
    shells = 4 * math.pi * rho * r[filled] ** 3
    return {
        u.kpc: (r[0] / 30, r[-1] * 30),
        DENSITY: (rho.min() / 1e5, rho.max() * 1e6),
        u.Msun: (shells.min() / 1e3, shells.max() * 1e6),
    }
