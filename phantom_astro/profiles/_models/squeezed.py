"""A soliton that baryons have squeezed, inside an NFW envelope."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._boundary import Floats
from ..._registry import merge_references
from .._engine.arrays import joint_shape
from .composite import SolitonNFWComposite
from .ground_state import GroundStateProfile
from .waves import COARSE


def squeezed_core(r_c: Floats, m22: Floats, baryons: Any) -> GroundStateProfile:
    """The ground state in `baryons` with the mass of the one whose radius is `r_c` without them."""
    rho_c = GroundStateProfile._central_density(r_c, m22)
    mass = GroundStateProfile._constants().total_mass * rho_c * r_c**3
    return GroundStateProfile._in_baryons(mass, m22, baryons, COARSE)


class SqueezedComposite(SolitonNFWComposite):
    """The composite whose `soliton` is a `GroundStateProfile` in baryons. Fits make these."""

    _core: GroundStateProfile

    @classmethod
    def _around(cls, core: GroundStateProfile, **envelope: Floats) -> Self:
        """`envelope` is rho_s and r_s, and r_junction if that is chosen."""
        new = cls._from_floats(**core._values, **envelope)
        new._set(_core=core)
        return new

    @cached_property
    def soliton(self) -> GroundStateProfile:  # type: ignore[override]
        """The core, continued to all radii."""
        core = self._core._replaced(_values={k: self._values[k] for k in self._core._values})
        return core._attached(self.cosmo, self._z)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        envelope = self.models["soliton_nfw"].references
        return merge_references(envelope, self._core.references, self._references)

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        return super()._map(pick)._replaced(_core=self._core._map(pick))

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
        row = np.broadcast_to(row, joint_shape(self))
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
        return unit * np.sinh(closest + np.where(crosses, np.sqrt(b), 0.0)), crosses
