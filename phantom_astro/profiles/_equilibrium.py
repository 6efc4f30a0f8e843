"""One halo at rest in the potential of itself and its baryons, on plain floats.

Wave haloes and the lensing by granules both need the same few functions of radius. They get them
here, in kpc, Msun and km/s, and need not know how a profile computes them.
"""

import math

import numpy as np

from .._boundary import FloatArray, Floats
from .._constants import G
from .._frozen import Frozen
from .._numerics.quadrature import gauss_legendre
from ..exceptions import InputError
from ._base import Profile
from ._engine import eddington, jeans
from ._engine.arrays import in_pieces
from ._engine.evaluation import finite_values
from ._engine.quadrature import edges_between
from ._models.fuzzy.composite import SolitonNFWComposite
from ._models.fuzzy.soliton import Core


class Equilibrium(Frozen):
    """A single `halo` with isotropic orbits, in the potential of `total`, which includes it."""

    halo: Profile
    total: Profile

    def __init__(self, halo: Profile, total: Profile) -> None:
        if total.shape:
            raise InputError(
                f"This needs one halo, but the profile holds an array of shape {total.shape}. "
                "Build it from single values."
            )
        self._set(halo=halo, total=total)

    @property
    def h(self) -> float | None:
        """The Hubble parameter of the profiles' cosmology, if they have one."""
        return self.total._h

    @property
    def soliton_m22(self) -> float | None:
        """The boson mass that the halo's soliton stands for, if it has one that is not squeezed."""
        for part in getattr(self.halo, "parts", [self.halo]):
            core = part.soliton if type(part) is SolitonNFWComposite else part
            if isinstance(core, Core):
                return float(core.m22)
        return None

    def check_radii(self, r: Floats, name: str) -> None:
        """Refuse radii beyond the ends of a table."""
        self.total._check_radii(r, name)

    def density(self, r: FloatArray) -> FloatArray:
        """The halo's density."""
        return np.asarray(finite_values("density", type(self.halo)._density, self.halo, r, "r"))

    def mass(self, r: FloatArray) -> FloatArray:
        """The halo's mass inside r."""
        return np.asarray(finite_values("enclosed mass", type(self.halo)._mass, self.halo, r, "r"))

    def potential(self, r: FloatArray, anchor: float) -> FloatArray:
        """The whole potential at r > 0: zero at infinity, or at `anchor` if it diverges there."""
        total, radii = self.total, np.append(r, anchor)
        panels = edges_between(total, radii.min(keepdims=True), radii.max(keepdims=True))
        edges, places = np.unique(np.append(radii, panels), return_inverse=True)
        nodes, weights = gauss_legendre(8)
        s = edges[:-1, None] + np.diff(edges)[:, None] * nodes
        with np.errstate(all="ignore"):
            shells = np.cumsum(np.diff(edges) * ((total._density(s) * s) @ weights))
        values = 4 * math.pi * G * np.append(0.0, shells)[places[: len(radii)]]
        values -= G * finite_values("enclosed mass", type(total)._mass, total, radii, "r") / radii
        level = in_pieces(type(total)._potential, total, anchor, size=1)
        return values[:-1] - values[-1] + (level if np.isfinite(level) else 0.0)

    def distribution(self, r: FloatArray) -> FloatArray:
        """Eddington's f at the energy Phi(r); negative where no isotropic halo exists."""
        return np.asarray(eddington.at_radius(self.halo, self.total, r))

    def dispersion(self, r: FloatArray) -> FloatArray:
        """The halo's one-dimensional velocity dispersion, from Jeans' equation."""
        return np.asarray(jeans.dispersion(jeans.radial, False, self.total, r, 0.0, self.halo))
