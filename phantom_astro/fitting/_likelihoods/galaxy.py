"""A galaxy's baryons, distance and inclination as parameters (Li et al. 2020, ApJS 247, 31).

A curve lists the velocities of its gas and stars at one distance. With d the fit's distance over
that, radii scale as d and masses as d^2, so

    V_baryons^2 = d (V_gas |V_gas| + ml_disk V_disk |V_disk| + ml_bulge V_bulge |V_bulge|).

The mass-to-light ratios have log-normal priors of 0.1 dex, about 0.5 for the disk and 0.7 for the
bulge. The distance and the inclination have Gaussian priors from their listed errors.
"""

import math
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray
from ..._constants import G
from ..._distributions import Choice, LogNormal, Normal
from ..._frozen import Frozen
from ..._parameter import Parameter, declare
from ...data import RotationCurve
from ...data._api import COMPONENTS
from ...profiles import ExponentialProfile, Profile
from ...profiles._api import Disk, Spheres, luminosity_of
from .._priors.parameters import Values

#: Typical stellar mass-to-light ratios at 3.6 microns, and their scatter in dex.
_MASS_TO_LIGHT_DEX = 0.1
_MASS_TO_LIGHT = {
    part: declare(
        f"ml_{part}",
        prior=LogNormal(typical, _MASS_TO_LIGHT_DEX),
        domain="non-negative",
        label=rf"\Upsilon_{{\mathrm{{{part}}}}}",
        implied_unit=u.Msun / u.Lsun,
    )
    for part, typical in (("disk", 0.5), ("bulge", 0.7))
}
DISTANCE = declare("distance", u.Mpc, label="D")
_INCLINATION = declare("inclination", u.deg, limits=(0.0, 90.0), label="i")
#: The half-light radius of an exponential disc, in scale lengths.
_HALF_LIGHT = 1.678347


class Galaxy(Frozen):
    """What a rotation curve says of its galaxy, as floats."""

    curve: RotationCurve
    #: The baryonic components that the curve has.
    components: tuple[str, ...]
    #: Of each stellar component, in Lsun; empty if they do not give the stellar mass.
    luminosities: dict[str, float]
    #: The stars' half-light radius in kpc, at the catalogue's distance.
    effective_radius: float | None

    def __init__(self, curve: RotationCurve) -> None:
        components = tuple(name for name in COMPONENTS if getattr(curve, name) is not None)
        self._set(curve=curve, components=components, luminosities=_luminosities(curve))
        self._set(effective_radius=_effective_radius(curve))

    def parameters(self) -> list[Parameter]:
        """The parameters that apply to this curve. A value without a stated error is held."""
        curve = self.curve
        found = [ratio for part, ratio in _MASS_TO_LIGHT.items() if part in self.components]
        if curve.includes_mass_to_light:
            factor = LogNormal(1.0, _MASS_TO_LIGHT_DEX)
            found = [ratio.changed(prior=factor, implied_unit=None) for ratio in found]
        for declared in (DISTANCE, _INCLINATION):
            value, error = getattr(curve, declared.name), getattr(curve, f"{declared.name}_error")
            if value is not None:
                found.append(declared.changed(unit=value.unit, prior=as_measured(value, error)))
        return found

    def completed(self, p: Values) -> dict[str, Any]:
        """`p` with what follows from it.

        "distance_ratio" is the distance over the catalogue's, and "sine_ratio" the same for the
        sine of the inclination. "stellar_mass" and "effective_radius" are there if they are known.
        "baryons" is a function that returns them as a spherical profile, which few haloes need.
        """
        curve, found = self.curve, {**p, "distance_ratio": 1.0, "sine_ratio": 1.0}
        if curve.distance is not None:
            found["distance_ratio"] = p["distance"] / curve.distance.value
        if curve.inclination is not None:
            listed = math.sin(math.radians(curve.inclination.value))
            found["sine_ratio"] = np.sin(np.radians(p["inclination"])) / listed
        if self.luminosities:
            stars = sum(p[f"ml_{name}"] * light for name, light in self.luminosities.items())
            found["stellar_mass"] = stars * found["distance_ratio"] ** 2
        if self.effective_radius is not None:
            found["effective_radius"] = self.effective_radius * found["distance_ratio"]
        return found | {"baryons": partial(self._spherical, found)}

    @cached_property
    def _spheres(self) -> Spheres:
        speeds = {name: getattr(self.curve, name).value for name in self.components}
        return Spheres.from_speeds(self.curve.radius.value, speeds)

    def _spherical(self, p: Values) -> Profile:
        return self._spheres.profile(p)

    def squares(self, radii: FloatArray | None = None) -> FloatArray:
        """V|V| of each component, one a row: as tabulated, or interpolated to `radii`."""
        known = self.curve.radius.value
        rows = [getattr(self.curve, name).value for name in self.components]
        if radii is not None:
            known, rows = radii, [np.interp(radii, known, row) for row in rows]
        velocities = np.reshape(rows, (len(rows), len(known)))
        return velocities * np.abs(velocities)

    def weights(self, p: Values, rows: int) -> FloatArray:
        """What multiplies each row of `squares`, for completed `p`; shape (rows, components)."""
        found = np.empty((rows, len(self.components)))
        for i, name in enumerate(self.components):
            found[:, i : i + 1] = p["distance_ratio"] * p.get(f"ml_{name}", 1.0)
        return found

    def notes(self, has_components: bool) -> list[str]:
        """Notes on baryons that the curve lacks, and on its quality."""
        found, rest = (
            [],
            "the halo and the components stand" if has_components else "the halo stands",
        )
        if not self.components:
            found.append(f"The curve has no gas, disk or bulge, so {rest} for all the mass.")
        elif self.components == ("gas",):
            found.append(f"The curve has no disk or bulge, so {rest} for the stars too.")
        elif "gas" not in self.components:
            found.append(f"The curve has no gas component, so {rest} for the gas too.")
        if self.curve.includes_mass_to_light and set(self.components) - {"gas"}:
            found.append(
                "The stellar velocities already hold a mass-to-light ratio, so the ml_ parameters "
                "are factors on it."
            )
        if self.curve.quality == 3:
            found.append("The curve has quality flag 3: it may not trace the circular velocity.")
        return found


def as_measured(value: u.Quantity, error: u.Quantity | None) -> Choice:
    """A Gaussian prior for a measurement, or the value to hold if it has no error."""
    return value if error is None else Normal(value, error)


def component_notes(
    components: Mapping[str, Profile | Disk], curve: RotationCurve, draws: Values
) -> list[str]:
    """What a user may have overlooked about the mass that they put beside a curve's halo."""
    found = []
    for label, part in components.items():
        name, word = f"components[{label!r}]", label.lower()
        looks_flat = isinstance(part, ExponentialProfile) and "bulge" not in word
        if isinstance(part, Profile) and (looks_flat or "disk" in word or "disc" in word):
            found.append(
                f"{name} is a sphere ({type(part).__name__}). A disc of the same mass peaks about "
                "30% faster, and leaves less to the halo. If it is one, use ExponentialDisk."
            )
        if label in COMPONENTS and getattr(curve, label) is not None:
            found.append(f"{name} adds to the curve's own {label}, and does not replace it.")
        if luminosity_of(part) is not None:
            found.append(
                f"{name} is light at 1 Msun/Lsun. Give it a mass_to_light, or free {label}_M."
            )
    if components and np.ptp(draws["distance_ratio"]):
        found.append(
            "The components keep their size and mass as the distance varies. The curve's own "
            "baryons follow it; see RotationCurve.with_baryons."
        )
    return found


def _effective_radius(curve: RotationCurve) -> float | None:
    if curve.effective_radius is not None:
        return float(curve.effective_radius.value)
    scale = curve.disk_scale_length
    return None if scale is None else _HALF_LIGHT * float(scale.value)


def _luminosities(curve: RotationCurve) -> dict[str, float]:
    if curve.luminosity is None or curve.includes_mass_to_light:
        return {}
    total = float(curve.luminosity.value)
    if curve.bulge is None:
        return {} if curve.disk is None else {"disk": total}
    if curve.disk is None:
        return {"bulge": total}
    # A spherical bulge at unit mass-to-light ratio encloses V^2 R / G. The largest value, and not
    # the last, allows for tables whose bulge column ends early.
    bulge = min(float(np.max(curve.bulge.value**2 * curve.radius.value)) / G, total)
    return {"disk": total - bulge, "bulge": bulge}
