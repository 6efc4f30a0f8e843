"""Halo mass definitions.

A spherical-overdensity halo is the sphere whose mean density is a threshold: M = 4/3 pi rho R^3.
For "200c" rho is 200 times the critical density at the halo's redshift, for "200m" 200 times the
mean, and for "vir" that of Bryan & Norman 1998. Friends-of-friends and splashback masses have no
threshold, so they name a fit's calibration but give no radius.
"""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._boundary import Floats
from ..exceptions import MassDefinitionError
from ._background import Background


@dataclass(frozen=True)
class MassDefinition:
    """A parsed mass definition.

    `delta` is the overdensity for the kinds "c" and "m", the percentile for "splashback"
    (0 stands for the mean), and 0 otherwise.
    """

    name: str
    kind: str
    delta: float = 0.0

    @property
    def is_spherical(self) -> bool:
        """Whether a density threshold defines the boundary."""
        return self.kind in ("c", "m", "vir")

    def density(self, background: Background, z: Floats) -> Floats:
        """The mean physical density inside the boundary, in Msun/kpc^3."""
        if self.kind == "c":
            return self.delta * background.rho_crit(z)
        if self.kind == "m":
            return self.delta * background.rho_m(z)
        if self.kind == "vir":
            return background.delta_vir(z) * background.rho_crit(z)
        raise MassDefinitionError(
            f"mdef={self.name!r} has no density threshold, so it gives no radius and converts to "
            "nothing. Use a spherical overdensity, such as '200c', '200m' or 'vir'."
        )

    def delta_m(self, background: Background, z: Floats) -> Floats:
        """The overdensity relative to the mean matter density; a plain float for kind "m"."""
        if self.kind == "m":
            return self.delta
        return self.density(background, z) / background.rho_m(z)

    def radius(self, mass: Floats, background: Background, z: Floats) -> Floats:
        """The physical radius in kpc of a mass in Msun."""
        return np.cbrt(mass / (4 * math.pi / 3 * self.density(background, z)))

    def mass(self, radius: Floats, background: Background, z: Floats) -> Floats:
        """The mass in Msun of a physical radius in kpc."""
        return 4 * math.pi / 3 * self.density(background, z) * radius**3


def parse_mdef(mdef: str | MassDefinition) -> MassDefinition:
    """Read "200c", "500m", "337.5m", "vir", "fof", "sp-apr-mn" or "sp-apr-p75", in any case."""
    if isinstance(mdef, MassDefinition):
        return mdef
    if isinstance(mdef, str) and (parsed := _parse(mdef)):
        return parsed
    raise MassDefinitionError(
        f"mdef={mdef!r} is not a mass definition. Use an overdensity followed by 'c' (critical) "
        "or 'm' (mean), as in '200c'; or 'vir', 'fof', 'sp-apr-mn' or 'sp-apr-p75'."
    )


@lru_cache(maxsize=128)
def _parse(text: str) -> MassDefinition | None:
    text = text.strip().lower()
    if text in ("vir", "fof"):
        return MassDefinition(text, text)
    if text == "sp-apr-mn":
        return MassDefinition(text, "splashback")
    if match := re.fullmatch(r"sp-apr-p([1-9][0-9])", text):
        return MassDefinition(text, "splashback", float(match[1]))
    match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]*)?)([cm])", text)
    if match and (delta := float(match[1])) > 0:
        return MassDefinition(repr(delta).removesuffix(".0") + match[2], match[2], delta)
    return None
