"""A set of particles with a centre, and the radius to which none is missing around it.

That radius is the least of half the periodic box, the sphere that was cut out, and the distance at
which the particles end in any direction. Measurements beyond it are refused or draw a warning.
"""

import math
from functools import cached_property
from typing import Any, Self

import astropy.units as u
import numpy as np

from ..._boundary import FloatArray, owned, to_scalar, with_unit
from ..._constants import KM_S
from ..._frozen import Frozen
from ...cosmology._api import Background, Cosmology
from ...exceptions import DataWarning, InputError, _warn
from . import centring, radial
from .arguments import bare_and_scale, epoch, floats, hubble, length, spelled
from .census import sides_in_words
from .cloud import Cloud
from .shells import SHELLS, Shells

#: For a cut-out about a slightly different centre.
_SLACK = 1.005


class Region(Frozen):
    """The base of `Particles`: its arrays, its centre, and the checks on radii."""

    #: The cosmology, if it is known.
    cosmo: Cosmology | None
    #: The redshift, if it is known.
    z: float | None
    _cloud: Cloud
    _given_centre: FloatArray | None
    #: The radius at which the particles were cut off, or infinity.
    _cut: float
    #: Whether the user has said that none is missing within it.
    _vouched: bool

    def _hold(
        self,
        cloud: Cloud,
        centre: FloatArray | None,
        cut: float | None,
        cosmo: Cosmology | None,
        z: float | None,
        vouched: bool = False,
    ) -> None:
        self._set(_cloud=cloud, _given_centre=None if centre is None else owned(centre))
        self._set(_cut=math.inf if cut is None else cut, _vouched=vouched, cosmo=cosmo, z=z)

    @classmethod
    def _holding(cls, *state: Any) -> Self:
        new = cls.__new__(cls)
        new._hold(*state)
        return new

    def _about(self, cloud: Cloud, centre: FloatArray, cut: float) -> Self:
        return self._holding(cloud, centre, cut, self.cosmo, self.z, self._vouched)

    def __len__(self) -> int:
        return len(self._cloud)

    def __repr__(self) -> str:
        parts = [f"{len(self):,}"]
        if (mass := self._cloud.particle_mass) is not None:
            parts[0] += f" of {mass:.4g} Msun"
        if self._given_centre is not None:
            parts.append(f"about {spelled(self._given_centre)}")
        if self._cloud.box is not None:
            parts.append(f"in a periodic box of {sides_in_words(self._cloud.box)} kpc")
        parts += [] if self.z is None else [f"at z = {self.z:.4g}"]
        return f"<Particles: {', '.join(parts)}>"

    @property
    def positions(self) -> u.Quantity:
        """The physical coordinates in kpc, not shifted to the centre."""
        return with_unit(self._cloud.positions * np.float64(self._cloud.scales[0]), u.kpc)

    @property
    def masses(self) -> u.Quantity:
        """Each particle's mass, in Msun."""
        return with_unit(self._cloud.mass(slice(None)), u.Msun)

    @property
    def velocities(self) -> u.Quantity | None:
        """The peculiar velocities in km/s, if they are known."""
        cloud = self._cloud
        return None if cloud.velocities is None else with_unit(cloud.velocity(slice(None)).T, KM_S)

    @property
    def box_size(self) -> u.Quantity | None:
        """The physical side of the periodic box in kpc, or its three sides if they differ."""
        box = self._cloud.box
        return None if box is None else (box if np.ptp(box) else box[0]) * u.kpc

    @property
    def centre(self) -> u.Quantity:
        """The point that radii are measured from, in kpc."""
        return self._centre * u.kpc

    @property
    def complete_radius(self) -> u.Quantity:
        """The distance from the centre, in kpc, within which no particle is missing."""
        return with_unit(self._reach(math.inf), u.kpc)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite for the centre and the convergence radius."""
        return ("Power et al. 2003, MNRAS 338, 14",)

    @property
    def _h(self) -> float | None:
        return hubble(self.cosmo)

    @cached_property
    def _centre(self) -> FloatArray:
        if self._given_centre is not None:
            return self._given_centre
        return self._find_centre(None, None, 0.975, None)

    @cached_property
    def _shells(self) -> Shells:
        return Shells(self._cloud, self._centre)

    @property
    def _outermost(self) -> float:
        """The radius of the last particle."""
        last = np.arange(SHELLS) == np.flatnonzero(self._shells.sums[0])[-1]
        return float(self._shells.ranked(last)[0][-1])

    def _find_centre(
        self, guess: FloatArray | None, radius: float | None, shrink: float, fewest: int | None
    ) -> FloatArray:
        cloud, box = self._cloud, self._cloud.box
        guess = self._given_centre if guess is None else guess
        unguided = guess is None
        if guess is None and box is not None:
            guess, around = centring.densest_region(cloud, box)
            radius = radius or around
        elif guess is None:
            guess = centring.centre_of_mass(cloud)
            radius = radius or cloud.farthest(guess)
        elif radius is None:
            if not 0 < self._cut < math.inf:
                raise InputError(
                    f"Centring from {spelled(guess)} needs the radius of the first sphere. Pass "
                    "radius=, about the size of the halo."
                )
            radius = min(self._cut, cloud.half_box)
        self._refuse_beyond_box(radius, "radius")
        centre = centring.shrinking_sphere(cloud, guess, radius, shrink, fewest)
        if box is None:
            return centre
        # Boxes run from 0 to L, or from -L/2 to L/2.
        corner = np.where(cloud.bounds[0] < -0.02 * box, -box / 2, 0)
        corner = np.where(cloud.bounds[1] > corner + 1.02 * box, cloud.bounds[0], corner)
        centre = corner + (centre - corner) % box
        if unguided:
            near = Shells(cloud, centre).binned(np.array([cloud.half_box / 2]))[0, 0]
            if near < len(cloud) / 2:
                _warn(
                    f"No one halo dominates this box, and the centre found, {spelled(centre)}, is "
                    "that of its densest region. Choose with centre=, or recentre(guess, radius).",
                    DataWarning,
                )
        return centre

    def _compare(self, cosmo: Cosmology | None) -> None:
        if cosmo is not None and self.cosmo is not None:
            ours, theirs = (np.array([c.H0.value, c.Om0]) for c in (self.cosmo, cosmo))
            if not np.allclose(ours, theirs, rtol=0.01):
                _warn(
                    "cosmo has H0 = {:.4g} and Om0 = {:.4g}, but the particles' own has {:.4g} "
                    "and {:.4g}. Leave cosmo out to use theirs.".format(*theirs, *ours),
                    DataWarning,
                )

    def _epoch(self, cosmo: Cosmology | None, z: float | None) -> tuple[Background, float]:
        cosmo, z = epoch(cosmo, z)
        if z is not None and self.z is not None:
            refuse_other_redshift(z, self.z, "the particles are")
        self._compare(cosmo)
        cosmo, z = self.cosmo if cosmo is None else cosmo, self.z if z is None else z
        if cosmo is None or z is None:
            missing = "cosmo" if cosmo is None else "z"
            raise InputError(
                f"This needs {missing}, which the particles do not state. Pass {missing}=."
            )
        return cosmo._background, z

    def _reach(self, enough: float) -> float:
        """How far the particles are complete, up to `enough`."""
        limit = min(enough, self._cut, self._cloud.half_box)
        return limit if self._vouched else radial.extent(self._shells, limit)

    def _refuse_beyond_box(self, radius: float, name: str) -> None:
        if radius > self._cloud.half_box * (1 + 1e-9):
            raise InputError(
                f"{name} reaches {radius:g} kpc, but in this periodic box radii end at half its "
                f"side, {self._cloud.half_box:g} kpc. Stay within that."
            )

    def _refuse_beyond_cut(self, radius: float, name: str) -> None:
        self._refuse_beyond_box(radius, name)
        if radius > _SLACK * self._cut:
            raise InputError(
                f"{name} reaches {radius:g} kpc, but the particles are complete only to "
                f"{self._cut:g} kpc from their centre. Stay within that, or use a larger region."
            )

    def _check_reach(self, radius: float, name: str) -> None:
        self._refuse_beyond_cut(radius, name)
        reached = self._reach(radius)
        if radius <= _SLACK * max(reached, radial.plausible_extent(self._shells, reached)):
            return
        _warn(
            f"{name} reaches {radius:g} kpc, but on one side the particles end at "
            f"{reached:.4g} kpc, so mass may be missing. Stay within that; or give the "
            "box_size of a periodic box, or complete_radius=np.inf * u.kpc for an isolated halo.",
            DataWarning,
        )

    def _refuse_empty(self, count: float, low: float, high: float) -> None:
        if not count:
            raise InputError(
                f"No particle lies between {low:g} and {high:g} kpc from {spelled(self._centre)}. "
                "Check the centre, the radii and their units."
            )


def unbinned_radii(
    particles: Region, r_min: u.Quantity, r_max: u.Quantity, cosmo: Cosmology | None
) -> tuple[FloatArray, float, tuple[float, float]]:
    """The sorted radii within a user's range, those particles' one mass, and the range."""
    h = hubble(cosmo)
    particles._compare(cosmo)
    low = to_scalar(floats(r_min, u.kpc, "r_min", h, "non-negative"), "r_min")
    if low >= (high := length(r_max, "r_max", h)):
        raise InputError(f"The range is empty: r_min = {r_min} must be below r_max = {r_max}.")
    particles._check_reach(high, "r_max")
    radii, lightest, heaviest = [np.empty(0)], math.inf, 0.0
    # A particle that was chosen as the centre says nothing of the density there.
    for rows, _, r in particles._shells.between(max(low, 1e-150), high):
        mass = particles._cloud.mass(rows)
        lightest, heaviest = mass.min(initial=lightest), mass.max(initial=heaviest)
        radii.append(r)
    particles._refuse_empty(sum(map(len, radii)), low, high)
    if heaviest > lightest * (1 + 1e-5):
        raise InputError(
            f"An unbinned fit needs particles of one mass, but these run from {lightest:g} to "
            f"{heaviest:g} Msun. Use one type, or fit their density_profile with from_table."
        )
    return np.sort(np.concatenate(radii)), float(lightest), (low, high)


def refuse_other_redshift(z: float, known: float, whose: str) -> None:
    """Insist that a user's redshift is the data's, but for rounding."""
    if abs(z - known) > 0.005 * (1 + known):
        raise InputError(f"z = {z:g}, but {whose} at z = {known:.6g}. Leave z out.")


def box_sides(box_size: u.Quantity | None, h: float | None) -> FloatArray | None:
    """A user's box as three sides in kpc."""
    if box_size is None:
        return None
    if type(box_size).__module__ == "pynbody.units":
        raise InputError(
            f"box_size is pynbody's unit '{box_size}', which does not know a and h. Pass "
            "box_size.ratio('kpc', **snapshot.conversion_context()) * u.kpc."
        )
    sides = floats(box_size, u.kpc, "box_size", h)
    if np.shape(sides) not in ((), (3,)):
        raise InputError(f"box_size must be one side or three, but has shape {np.shape(sides)}.")
    return owned(np.broadcast_to(sides, 3))


def copied_cloud(
    positions: u.Quantity,
    masses: u.Quantity,
    velocities: u.Quantity | None,
    box: FloatArray | None,
    h: float | None,
) -> Cloud:
    """A user's arrays, checked and copied."""
    x, size = _copied(positions, u.kpc, "positions", h)
    m, mass = _copied(masses, u.Msun, "masses", h)
    v, speed = (None, 1.0) if velocities is None else _copied(velocities, KM_S, "velocities", h)
    if x.ndim != 2 or x.shape[1] != 3:
        remedy = "Transpose it." if x.ndim == 2 and len(x) == 3 else "Give x, y and z in each row."
        raise InputError(f"positions must have shape (n, 3), but has {x.shape}. {remedy}")
    if not len(x):
        raise InputError("positions holds no particles. Check the selection that made it.")
    if m.shape not in ((), (len(x),)):
        raise InputError(
            f"masses needs one value, or one for each of the {len(x)} particles, but has shape "
            f"{m.shape}."
        )
    if v is not None and v.shape != x.shape:
        raise InputError(f"velocities needs the shape of positions, {x.shape}, but has {v.shape}.")
    return Cloud(x, m, v, (size, mass, speed), box)


def _copied(value: Any, unit: u.UnitBase, name: str, h: float | None) -> tuple[Any, float]:
    bare, scale = bare_and_scale(value, unit, name, h)
    if bare.dtype.kind not in "fiu":
        raise InputError(f"{name} must be real numbers, but is of type {bare.dtype}.")
    single = bare.dtype.kind == "f" and bare.dtype.itemsize <= 4
    return np.array(bare, dtype=np.float32 if single else np.float64, order="C"), scale
