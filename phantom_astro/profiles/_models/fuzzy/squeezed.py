"""A soliton that baryons have squeezed, inside an NFW envelope.

The soliton keeps the mass that it would have alone, and its shape is solved for in the potential of
the galaxy's gas and stars, taken as spherical. It joins the envelope as in `composite`. Its density
is now a table, so the crossing is bracketed on the table's grid and refined by secant steps.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from astropy.cosmology import FLRW

from ...._boundary import Floats
from ...._registry import merge_references
from ..baryons.shells import Shells, Spheres
from ..cusps.nfw import nfw_g
from .composite import JUNCTION_REFERENCE, SolitonNFWComposite
from .ground_state import GroundStateProfile
from .schrodinger_poisson import COARSE


class SqueezedComposite(SolitonNFWComposite):
    """The composite whose `soliton` is a `GroundStateProfile` in a galaxy's baryons.

    Fits make these. Beside its parameters it has the values that decide the soliton's shape:
    "soliton_mass", "m22" and those of the baryons. So a copy with other values is another halo.
    """

    _spheres: Spheres

    @classmethod
    def _in_baryons(cls, r_c: Floats, m22: Floats, baryons: Shells) -> Self:
        """The soliton that has the radius `r_c` without baryons, and as yet no envelope."""
        rho_c = GroundStateProfile._central_density(r_c, m22)
        mass = GroundStateProfile._constants().total_mass * rho_c * r_c**3
        new = cls._from_floats(soliton_mass=mass, m22=m22, **baryons._values)
        new._set(_spheres=baryons._spheres)
        return new._adding({name: new._core._values[name] for name in ("rho_c", "r_c")})

    @classmethod
    def _from_record(cls, values: Mapping[str, Floats], spheres: Mapping[str, Any]) -> Self:
        return cls._from_floats(**values)._replaced(_spheres=Spheres(**spheres))

    def _adding(self, values: Mapping[str, Floats]) -> Self:
        """A copy with further values, which leave the soliton's shape as it is."""
        new = self._replaced(_values={**self._values, **values})
        vars(new)["_core"] = self._core
        return new

    def _completed_at(self, multiple: Floats, mass: Floats, radius: Floats, strict: bool) -> Self:
        """A copy with the NFW envelope that joins at `multiple` core radii; see `from_junction`."""
        core, r_j = self._core, multiple * self._p.r_c
        r_s = self._envelope_radius(core, multiple, mass, radius, strict)
        solved = {"rho_s": core._density(r_j) / nfw_g(r_j / r_s), "r_s": r_s, "r_junction": r_j}
        return self._adding(solved)._attached(None, None, [JUNCTION_REFERENCE])

    @cached_property
    def _core(self) -> GroundStateProfile:
        baryons = self._spheres.profile(self._values)
        return GroundStateProfile._in_baryons(self._p.soliton_mass, self._p.m22, baryons, COARSE)

    @cached_property
    def soliton(self) -> GroundStateProfile:  # type: ignore[override]
        """The core, continued to all radii."""
        values = self._core._values | {"rho_c": self._p.rho_c, "r_c": self._p.r_c}
        return self._core._replaced(_values=values)._attached(self.cosmo, self._z)

    @property
    def _key(self) -> str:
        return "soliton_nfw"

    def _replaced(self, **state: Any) -> Self:
        # New parameters keep the soliton's shape. As in any composite, they move the junction.
        kept = {name: value for name, value in self._values.items() if name != "r_junction"}
        return super()._replaced(**state | {"_values": kept | state.get("_values", self._values)})

    # Copies that keep the shape take the solution along, as it is dear.

    def _attached(
        self, cosmo: FLRW | None, z: Floats | None, references: Iterable[str] = ()
    ) -> Self:
        new = super()._attached(cosmo, z, references)
        if "_core" in vars(self):
            vars(new)["_core"] = self._core
        return new

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        new = super()._map(pick)
        vars(new)["_core"] = self._core._map(pick)
        return new

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(super().references, self._core.references)

    @cached_property
    def _joint(self) -> tuple[Floats, Floats]:
        if "r_junction" in self._values:
            return super()._joint
        core = self.soliton
        waves, row, unit = core._waves, core._row, core._length
        ratio, ln_contrast = unit / self._p.r_s, np.log(self._p.rho_c / self._p.rho_s)

        def gap(x: Floats) -> Floats:
            """ln(soliton / NFW) at the coordinate x of the soliton's grid."""
            s = np.sinh(x)
            y = ratio * s
            return ln_contrast + waves.ln_contrast(row, s) + np.log(y * (1 + y) ** 2)

        # The gap has one maximum, where the slopes are equal. It is sought between the nodes.
        step, x = waves.grid.step, waves.grid.x
        row = np.broadcast_to(row, self.shape)
        y = np.multiply.outer(np.broadcast_to(ratio, row.shape), np.sinh(x))
        slopes = waves.rises[row, 1:] * (np.tanh(x) / step) + (1 + 3 * y) / (1 + y)
        node = np.maximum(np.argmax(slopes < 0, axis=-1), 1)[..., None]
        before, after = (np.take_along_axis(slopes, node - i, -1)[..., 0] for i in (1, 0))
        closest = step * (node[..., 0] + before / (before - after))
        height = gap(closest)
        crosses = height > 0

        # The secant method starts from the two nodes around the outer root. In the square of the
        # distance from the maximum, the gap is nearly a straight line.
        gaps = waves.ln_density[row, 1:] + np.log(y * (1 + y) ** 2)
        floor = (waves.ln_density[row, 0] - ln_contrast)[..., None]
        inside = step * ((gaps > floor) | (x < closest[..., None])).sum(axis=-1)
        a, b = np.maximum(inside - closest, 0.0) ** 2, (inside + step - closest) ** 2
        gap_a = gap(closest + np.sqrt(a))
        for _ in range(4):
            gap_b = gap(closest + np.sqrt(b))
            fall = np.where(crosses & (gap_a != gap_b), gap_a - gap_b, np.inf)
            a, gap_a, b = b, gap_b, np.abs(b + gap_b * (b - a) / fall)
        return unit * np.sinh(closest + np.where(crosses, np.sqrt(b), 0.0)), height
