"""A halo contracted by the baryons that have gathered in it.

M_i is the dark matter's mass before they gather, M_b theirs inside a sphere, and f the cosmic
baryon fraction. The dark matter's new mass M follows from

    Blumenthal et al. 1986:  r_i M_i(r_i) / (1 - f) = r [M_b(r) + M_i(r_i)],  M(r) = M_i(r_i)
    Cautun et al. 2020:      M = 1.023 M_i [(1 - f) (M + M_b) / M_i]^0.54,    all at one radius

The first keeps the angular momentum of circular orbits; the second is fitted to simulations. Each
is solved at the radii asked for, and the density is its exact derivative. Both let the halo expand
where the baryons are fewer than their cosmic share.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._boundary import FloatArray, Floats, extremes, owned, to_number
from .._numerics.roots import bracketed_root
from .._registry import choose, merge_references
from ..exceptions import InputError
from ._base import Profile
from ._discs.base import Disk, SphericalAverage
from ._engine.evaluation import checked_shape
from ._parameters import brief
from ._sum import ProfileSum, shared_context

_CAUTUN_FACTOR, _CAUTUN_POWER = 1.023, 0.54


class ContractedProfile(Profile):
    """What `Profile.contracted` returns: the dark matter alone, after its contraction."""

    #: The halo before it contracted.
    initial: Profile
    #: The baryons, averaged over spheres.
    baryons: Profile

    _model: ClassVar[str]
    _reference: ClassVar[str]

    def __init__(self, initial: Profile, baryons: Profile, baryon_fraction: Floats) -> None:
        context = {} if initial.cosmo is None else {"cosmo": initial.cosmo, "_z": initial._z}
        self._set(initial=initial, baryons=baryons, **context)
        self._set(_values={"baryon_fraction": baryon_fraction})

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape that the halo, the baryons and their cosmic fraction broadcast to."""
        return checked_shape(halo=self.initial, baryons=self.baryons, **self._values)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        parts = self.initial.references, self.baryons.references
        return merge_references(*parts, [self._reference], self._references)

    def __repr__(self) -> str:
        return (
            f"<{self.initial!r} contracted by {self.baryons!r}: {self._model}, "
            f"baryon_fraction={brief(self._p.baryon_fraction)}>"
        )

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        parts = {"initial": self.initial._map(pick), "baryons": self.baryons._map(pick)}
        return super()._map(pick)._replaced(**parts)

    def _scaled(self, factor: Floats) -> Self:
        raise InputError(f"{self!r} cannot be rescaled. Contract a halo of the mass that you want.")

    def _check_radii(self, r: Floats, name: str) -> None:
        self.initial._check_radii(r, name)
        self.baryons._check_radii(r, name)

    @cached_property
    def _variant(self) -> Self | None:
        initial, baryons = self.initial._variant, self.baryons._variant
        if initial is None and baryons is None:
            return None
        return self._replaced(initial=initial or self.initial, baryons=baryons or self.baryons)

    def _moved(self, r: Floats) -> Floats:
        """Where a feature of the initial halo ends up."""
        return r

    @cached_property
    def _scales(self) -> tuple[Floats, ...]:  # type: ignore[override]
        return (*map(self._moved, self.initial._scales), *self.baryons._scales)

    @cached_property
    def _kinks(self) -> tuple[Floats, ...]:  # type: ignore[override]
        return (*map(self._moved, self.initial._kinks), *self.baryons._kinks)

    @cached_property
    def _mesh(self) -> FloatArray:  # type: ignore[override]
        return np.union1d(self.initial._mesh, self.baryons._mesh)


class Blumenthal86(ContractedProfile):
    """Adiabatic contraction of circular orbits."""

    _model, _reference = "blumenthal86", "Blumenthal et al. 1986, ApJ 301, 27"

    def _origin(self, r: Floats, gathered: Floats) -> Floats:
        """The initial radius of the shell that ends at r, around the baryonic mass `gathered`."""
        least = (1 - self._p.baryon_fraction) * r

        def excess(growth: Floats) -> Floats:
            return growth - np.log1p(gathered / self.initial._mass(least * np.exp(growth)))

        most = -excess(0.0)
        return least * np.exp(bracketed_root(excess, -1e-9, most + 1e-9))

    def _moved(self, r: Floats) -> Floats:
        dark, most = self.initial._mass(r), r / (1 - self._p.baryon_fraction)

        def excess(shrinking: Floats) -> Floats:
            return shrinking - np.log1p(self.baryons._mass(most * np.exp(-shrinking)) / dark)

        return most * np.exp(-bracketed_root(excess, -1e-9, 1e-9 - excess(0.0)))

    def _mass(self, r: Floats) -> Floats:
        return self.initial._mass(self._origin(r, self.baryons._mass(r)))

    def _total_mass(self) -> Floats:
        return self.initial._total_mass()

    def _density(self, r: Floats) -> Floats:
        gathered = self.baryons._mass(r)
        origin = self._origin(r, gathered)
        dark, rise = self.initial._mass(origin), _rise(self.initial, origin)
        total = dark + gathered
        # This is dln r_i / dln r, from the derivative of the invariant.
        spreading = (total + _rise(self.baryons, r)) / (total + rise * gathered / dark)
        return rise * spreading / (4 * math.pi * r**3)


class Cautun20(ContractedProfile):
    """The response of haloes in the Auriga, APOSTLE and EAGLE simulations."""

    _model, _reference = "cautun20", "Cautun et al. 2020, MNRAS 494, 4291"

    def _response(self, dark: Floats, gathered: Floats) -> Floats:
        """M from M_i and M_b."""
        # In units of the mass that no baryons would leave, w = (w + b)^0.54.
        alone = _CAUTUN_FACTOR * (1 - self._p.baryon_fraction) ** _CAUTUN_POWER
        alone = dark * alone ** (1 / (1 - _CAUTUN_POWER))
        b = gathered / alone
        w = (1 + b) ** _CAUTUN_POWER
        # Newton's method starts within 25% for any b, and four steps reach rounding error.
        for _ in range(4):
            image = (w + b) ** _CAUTUN_POWER
            w = w + (image - w) / (1 - _CAUTUN_POWER * image / (w + b))
        return alone * w

    def _mass(self, r: Floats) -> Floats:
        return self._response(self.initial._mass(r), self.baryons._mass(r))

    def _total_mass(self) -> Floats:
        return self._response(self.initial._total_mass(), self.baryons._total_mass())

    def _density(self, r: Floats) -> Floats:
        dark, gathered = self.initial._mass(r), self.baryons._mass(r)
        mass = self._response(dark, gathered)
        per_total = _CAUTUN_POWER / (mass + gathered)
        pull = (1 - _CAUTUN_POWER) * self.initial._density(r) / dark
        return (pull + per_total * self.baryons._density(r)) / (1 / mass - per_total)


#: The models of contraction, by key.
CONTRACTIONS: dict[str, type[ContractedProfile]] = {
    model._model: model for model in (Cautun20, Blumenthal86)
}


def _rise(profile: Profile, r: Floats) -> Floats:
    """The derivative of the enclosed mass, dM/dln r."""
    return 4 * math.pi * r**3 * profile._density(r)


def as_sphere(parts: Iterable[Profile | Disk]) -> Profile:
    """The sum of profiles and discs, with each disc averaged over spheres."""
    spheres = [SphericalAverage(part) if isinstance(part, Disk) else part for part in parts]
    return spheres[0] if len(spheres) == 1 else ProfileSum(*spheres)


def checked_sphere(baryons: object) -> Profile:
    """`as_sphere` for a user's baryons: a profile, a disc, or a list or dict of them."""
    given = list(baryons.values()) if isinstance(baryons, Mapping) else baryons
    parts: list = list(given) if isinstance(given, list | tuple) else [given]
    if not parts or not all(isinstance(part, Profile | Disk) for part in parts):
        raise InputError(
            "baryons must be a profile, a disc or a list of them, such as "
            f"[HernquistProfile(...), ExponentialDisk(...)], but got {baryons!r}."
        )
    return as_sphere(parts)


def contracted(halo: Profile, baryons: object, model: str, baryon_fraction: object) -> Profile:
    """`Profile.contracted`, which checks a user's arguments."""
    kind = CONTRACTIONS[choose("model of contraction", model, CONTRACTIONS)]
    sphere = checked_sphere(baryons)
    context = shared_context(halo, sphere)
    if baryon_fraction is None:
        if not context:
            raise InputError(
                f"{halo!r} has no cosmology to give the cosmic baryon fraction. Pass it, as in "
                "baryon_fraction=0.157."
            )
        baryon_fraction = context["cosmo"].Ob0 / context["cosmo"].Om0
    fraction = to_number(baryon_fraction, "baryon_fraction", domain="non-negative")
    if (highest := extremes(fraction)[1]) >= 1:
        raise InputError(
            f"baryon_fraction is Ob0 / Om0, and must be below 1, but got {highest:g}. Divide per "
            "cents by 100."
        )
    found = kind(halo, sphere, owned(fraction))
    found.shape  # noqa: B018 (refuses parts that do not broadcast)
    return found


Profile._contract = staticmethod(contracted)
Profile._as_sphere = checked_sphere
