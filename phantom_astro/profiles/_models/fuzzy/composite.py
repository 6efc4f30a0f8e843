"""A soliton inside an NFW envelope.

The density is the soliton's inside a junction radius, and NFW's outside. There are two ways to
join them:

- Both parts are given, and `junction` finds the outermost radius where their densities are equal.
- The junction is given, in core radii, and the NFW part is solved for a continuous density and the
  halo's mass (Robles, Bullock & Boylan-Kolchin 2019, MNRAS 483, 289).

Outside the junction the halo acts as NFW plus a point mass: what the soliton holds beyond the cusp
that it replaces. So only the projections inside the junction need quadrature.
"""

import math
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from ...._boundary import Flags, FloatArray, Floats, common_shape, owned, to_number, to_value
from ...._constants import DENSITY, G
from ...._numerics.roots import bracketed_root
from ...._registry import merge_references
from ....exceptions import InputError
from ..._base import Profile
from ..._engine.arrays import recomputed
from ..._parameters import ProfileParameter, shown
from ..._sum import shared_context
from ..cusps.nfw import NFWProfile, nfw_g, nfw_mu
from .soliton import SHAPE, SolitonProfile

JUNCTION_REFERENCE = "Robles, Bullock & Boylan-Kolchin 2019, MNRAS 483, 289"


def junction(rho_c: Floats, r_c: Floats, rho_s: Floats, r_s: Floats) -> tuple[Floats, Floats]:
    """The radius of the outermost crossing, or else of closest approach; and their overlap.

    ln(soliton / NFW) has one maximum in ln r, where the slopes are equal: the overlap. If that is
    positive, a parabola through it starts Newton's method close to the outer root. The step counts
    are fixed, and match the two densities to 1e-8 for any parameters.
    """
    # In terms of s = sqrt(SHAPE) r / r_c the NFW part's x is ratio * s.
    unit = r_c / math.sqrt(SHAPE)
    ratio, ln_contrast = unit / r_s, np.log(rho_c / rho_s)

    s: Floats = 0.3
    for _ in range(4):
        x = ratio * s
        # Equal slopes: s^2 = (1 + 3x) / (15 + 13x), solved by Newton's method in ln s.
        a, b = 1 + 3 * x, 15 + 13 * x
        s = s * (a / (b * s * s)) ** (0.5 / (1 - 16 * x / (a * b)))

    def gap(x: Floats, t: Floats) -> Floats:
        return ln_contrast + np.log(x * (1 + x) ** 2) - 8 * np.log1p(t)

    x, t = ratio * s, s * s
    height = gap(x, t)
    crosses = height > 1e-13
    curvature = 16 * t / (1 + t) ** 2 - x / (1 + x) ** 2
    # Without a crossing the steps are taken on a raised curve, and thrown away.
    lift = np.where(crosses, 0.0, 1 - height)
    height = height + lift
    outer = s * np.exp(np.sqrt(height / curvature + (height / 18) ** 2))
    for _ in range(4):
        x, t = ratio * outer, outer * outer
        outer = outer * np.exp((gap(x, t) + lift) / (2 / (1 + x) + 13 - 16 / (1 + t)))
    return unit * np.where(crosses, outer, s)[()], height - lift


@Profile.register(
    "soliton_nfw",
    reference=(
        "Schive, Chiueh & Broadhurst 2014, Nature Phys. 10, 496; "
        "Navarro, Frenk & White 1997, ApJ 490, 493"
    ),
    aliases=("composite", "composite_analytic"),
    scenario="FDM",
)
class SolitonNFWComposite(Profile):
    """A fuzzy-dark-matter halo: a soliton inside a junction radius, and NFW outside it.

    The junction is the outermost crossing of the two densities. If the soliton lies below the NFW
    profile everywhere, it is where their ratio is closest to 1; the density then steps up there,
    and a `CalibrationWarning` says so. Neither part is renormalised. See also `from_junction`.

    Parameters
    ----------
    soliton : SolitonProfile
        The core.
    nfw : NFWProfile
        The envelope.
    cosmo, z : optional
        See `Profile`. By default, those of the parts.

    Examples
    --------
    >>> nfw = NFWProfile(1e7 * u.Msun / u.kpc**3, 10 * u.kpc)
    >>> halo = SolitonNFWComposite(SolitonProfile(r_c=0.2 * u.kpc, m22=1), nfw)
    >>> print(f"{halo.r_junction:.2f}")
    0.56 kpc
    """

    rho_c = ProfileParameter(DENSITY)
    r_c = ProfileParameter(u.kpc)
    rho_s = ProfileParameter(DENSITY)
    r_s = ProfileParameter(u.kpc)

    def __init__(
        self,
        soliton: SolitonProfile,
        nfw: NFWProfile,
        *,
        cosmo: FLRW | None = None,
        z: ArrayLike | None = None,
    ) -> None:
        _require("soliton", soliton, SolitonProfile)
        _require("nfw", nfw, NFWProfile)
        self._set_context(cosmo, z)
        if cosmo is None:
            self._set(**shared_context(soliton, nfw))
        if cited := merge_references(soliton._references, nfw._references):
            self._set(_references=cited)
        self._set_values(soliton._values | nfw._values)

    @classmethod
    def from_junction(
        cls, soliton: SolitonProfile, junction: ArrayLike, M: u.Quantity, radius: u.Quantity
    ) -> Self:
        """The composite that joins at a chosen radius and has a given mass.

        The NFW part is solved for a continuous density and for the mass (Robles, Bullock &
        Boylan-Kolchin 2019, MNRAS 483, 289).

        Parameters
        ----------
        soliton : SolitonProfile
            The core. Its cosmology and redshift carry over.
        junction : float or array
            The junction's radius over the core radius; simulations find about 3.
        M, radius : Quantity
            The halo's mass, soliton included, and the radius that holds it.

        Returns
        -------
        SolitonNFWComposite
            The soliton as given, inside the NFW envelope that was solved for.
        """
        _require("soliton", soliton, SolitonProfile)
        given = {
            "multiple": to_number(junction, "junction"),
            "mass": to_value(M, u.Msun, "M", h=soliton._h),
            "radius": to_value(radius, u.kpc, "radius", h=soliton._h),
        }
        common_shape(**soliton._values, **given)
        return cls._matched(strict=True, **soliton._values, **given)._replaced(
            **shared_context(soliton)
        )

    @classmethod
    def _matched(
        cls,
        rho_c: Floats,
        r_c: Floats,
        multiple: Floats,
        mass: Floats,
        radius: Floats,
        strict: bool = True,
    ) -> Self:
        """`from_junction` on floats. Unless `strict`, an impossible halo has NaN parameters."""
        core = SolitonProfile._from_floats(rho_c=rho_c, r_c=r_c)
        r_s = cls._envelope_radius(core, multiple, mass, radius, strict)
        return cls._joined_at(rho_c, r_c, multiple, r_s)

    @staticmethod
    def _envelope_radius(
        core: Profile, multiple: Floats, mass: Floats, radius: Floats, strict: bool
    ) -> Floats:
        """The r_s of the NFW profile that meets `core` at `multiple` and completes the mass."""
        r_j = multiple * core._p.r_c
        rho_j, inside = core._density(r_j), core._mass(r_j)

        def envelope(ln_x: Floats) -> Floats:
            """The mass from the junction to the radius, for r_s = r_j / x."""
            x = np.exp(ln_x)
            shell = nfw_mu(x * np.maximum(radius / r_j, 1.0)) - nfw_mu(x)
            return 4 * math.pi * rho_j * r_j**3 * (1 + 1 / x) ** 2 * shell

        with np.errstate(all="ignore"):
            x = np.exp(bracketed_root(lambda y: np.log(envelope(y) / (mass - inside)), -30.0, 15.0))
        if strict and (failed := np.isnan(x)).any():
            facts = (mass, radius, multiple, r_j, inside + envelope(15.0), inside + envelope(-30.0))
            m, r, n, at, least, most = (np.broadcast_to(a, np.shape(x))[failed][0] for a in facts)
            reason = f"an NFW envelope that joins there gives from {least:.4g} to {most:.4g} Msun"
            raise InputError(
                f"No halo of {m:.4g} Msun inside {r:.4g} kpc has its junction at {n:g} core radii "
                f"({at:.4g} kpc): {reason if at < r else 'that is outside the halo'}. "
                f"Choose a {'larger' if at < r and m < least else 'smaller'} junction."
            )
        return r_j / x

    @classmethod
    def _joined_at(cls, rho_c: Floats, r_c: Floats, multiple: Floats, r_s: Floats) -> Self:
        """The composite whose envelope has this scale radius, and meets the core at `multiple`."""
        r_j = multiple * r_c
        rho_j = SolitonProfile._from_floats(rho_c=rho_c, r_c=r_c)._density(r_j)
        solved = {"rho_s": rho_j / nfw_g(r_j / r_s), "r_s": r_s, "r_junction": r_j}
        new = cls._from_floats(rho_c=rho_c, r_c=r_c, **{k: owned(v) for k, v in solved.items()})
        return new._replaced(_references=(JUNCTION_REFERENCE,))

    @cached_property
    def soliton(self) -> SolitonProfile:
        """The core, continued to all radii."""
        return self._part(SolitonProfile)

    @cached_property
    def nfw(self) -> NFWProfile:
        """The envelope, continued to all radii."""
        return self._part(NFWProfile)

    @property
    def r_junction(self) -> u.Quantity:
        """The radius at which the soliton gives way to the NFW profile, in kpc."""
        return shown(self._junction, u.kpc)

    def _with_mass(self, mass: Floats, radius: Floats) -> Self:
        # Both densities scale together, which keeps the junction.
        return self._scaled(mass / self._mass(radius))

    def _part(self, kind: Any) -> Any:
        part = kind._from_floats(**{name: self._values[name] for name in kind.parameters})
        return part if self.cosmo is None else part._attached(self.cosmo, self._z)

    @cached_property
    def _joint(self) -> tuple[Floats, Floats]:
        if "r_junction" in self._values:
            return self._p.r_junction, np.full(self.shape, np.inf)[()]
        return junction(self._p.rho_c, self._p.r_c, self._p.rho_s, self._p.r_s)

    @property
    def _junction(self) -> Floats:
        return self._joint[0]

    @property
    def _overlap(self) -> Floats:
        return self._joint[1]

    @property
    def _crosses(self) -> Flags:
        return self._overlap >= 0

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return (*self.soliton._scales, self._p.r_s)

    @property
    def _kinks(self) -> tuple[Floats, ...]:
        return (self._junction,)

    def _warnings(self) -> list[str]:
        apart = ~np.asarray(self._crosses)
        if not apart.any():
            return []
        step = np.max(self.nfw._density(self._junction) / self.soliton._density(self._junction))
        which = f" in {apart.sum()} of {apart.size} haloes" if apart.size > 1 else ""
        return [
            f"The soliton and the NFW profile do not cross{which}, so they are joined where they "
            f"come closest, and the density steps up there by a factor of up to {step:.3g}. For "
            "a continuous halo, use Halo.profile(junction=3) or SolitonNFWComposite.from_junction."
        ]

    def _joined(self, r: Floats, inside: Floats, outside: Floats) -> Floats:
        chosen: FloatArray = np.where(r <= self._junction, inside, outside)
        return chosen[()]

    def _density(self, r: Floats) -> Floats:
        outside = self.nfw._density(np.maximum(r, self._junction))
        return self._joined(r, self.soliton._density(r), outside)

    def _slope(self, r: Floats) -> Floats:
        return self._joined(r, self.soliton._slope(r), self.nfw._slope(r))

    @cached_property
    def _extra_mass(self) -> Floats:
        """What the soliton holds beyond the cusp that it replaces."""
        return self.soliton._mass(self._junction) - self.nfw._mass(self._junction)

    def _mass(self, r: Floats) -> Floats:
        outside = self.nfw._mass(r) + self._extra_mass
        return self._joined(r, self.soliton._mass(r), outside)

    def _potential(self, r: Floats) -> Floats:
        core, r_j = self.soliton, self._junction
        beyond = np.maximum(r, r_j)
        outside = self.nfw._potential(beyond) - G * self._extra_mass / beyond
        return outside + np.where(r < r_j, core._potential(r) - core._potential(r_j), 0.0)

    # Outside the junction, the soliton acts as a point mass added to the NFW profile.

    def _surface_density(self, R: Floats) -> Floats:
        outside = self.nfw._surface_density(R)
        return recomputed(
            outside + np.zeros(self.shape), self._junction > R, Profile._surface_density, self, R
        )

    def _mean_surface_density(self, R: Floats) -> Floats:
        outside = self.nfw._mean_surface_density(R) + self._extra_mass / (math.pi * R * R)
        return recomputed(outside, self._junction > R, Profile._mean_surface_density, self, R)

    def _excess_surface_density(self, R: Floats) -> Floats:
        outside = self.nfw._excess_surface_density(R) + self._extra_mass / (math.pi * R * R)
        return recomputed(outside, self._junction > R, Profile._excess_surface_density, self, R)

    def _transform(self, k: Floats, r_max: Floats) -> Floats:
        cut = np.minimum(self._junction, r_max)
        envelope = self.nfw._transform(k, r_max) - self.nfw._transform(k, cut)
        return self.soliton._transform(k, cut) + envelope


def _require(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, but got {value!r}.")
