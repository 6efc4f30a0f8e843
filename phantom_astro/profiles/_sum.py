"""The sum of several profiles.

The density, mass, potential, projections and Fourier transform are linear in the density, so each
is the sum of the parts' own, closed forms included. The slope is the parts' mean, weighted by their
densities. All else, such as the circular velocity, follows from those sums.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._boundary import FloatArray, Floats, common_shape
from .._registry import merge_references
from ..exceptions import InputError
from ._base import Profile


def shared_context(*profiles: Profile) -> dict[str, Any]:
    """The cosmology and redshift of those profiles that have one, which must agree."""
    placed = [profile for profile in profiles if profile.cosmo is not None]
    for other in placed[1:]:
        first = placed[0]
        common_shape(first_z=first._z, second_z=other._z)
        if other.cosmo._background != first.cosmo._background or np.any(other._z != first._z):
            raise InputError(
                f"{first!r} and {other!r} differ in cosmology or redshift, so they cannot be one "
                "halo. Build both with the same cosmo and z."
            )
    return {"cosmo": placed[0].cosmo, "_z": placed[0]._z} if placed else {}


def _summed(kernel: str) -> Callable[..., Floats]:
    def total(self: "ProfileSum", *arguments: Floats) -> Floats:
        return sum(getattr(part, kernel)(*arguments) for part in self.parts)

    return total


class ProfileSum(Profile):
    """Concentric profiles added together: what ``a + b`` returns. `parts` holds them."""

    parts: tuple[Profile, ...]

    def __init__(self, *profiles: Profile) -> None:
        parts = [part for p in profiles for part in (p.parts if isinstance(p, ProfileSum) else [p])]
        self._set(parts=tuple(parts), _values={}, **shared_context(*profiles))
        self.shape  # noqa: B018 (refuses parts that do not broadcast)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parts broadcast to."""
        shapes = {f"part {i}": np.broadcast_to(0.0, p.shape) for i, p in enumerate(self.parts)}
        return common_shape(**shapes)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(*(part.references for part in self.parts), self._references)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def _map(self, pick: Callable[[Floats], Floats]) -> Self:
        return self._replaced(parts=tuple(part._map(pick) for part in self.parts))

    def _scaled(self, factor: Floats) -> Self:
        return self._replaced(parts=tuple(part._scaled(factor) for part in self.parts))

    @property
    def _scales(self) -> tuple[Floats, ...]:
        return tuple(scale for part in self.parts for scale in part._scales)

    @property
    def _kinks(self) -> tuple[Floats, ...]:
        return tuple(kink for part in self.parts for kink in part._kinks)

    @cached_property
    def _mesh(self) -> FloatArray:  # type: ignore[override]
        return np.unique(np.concatenate([part._mesh for part in self.parts]))

    def _check_radii(self, r: Floats, name: str) -> None:
        for part in self.parts:
            part._check_radii(r, name)

    @cached_property
    def _variant(self) -> Self | None:
        if all(part._variant is None for part in self.parts):
            return None
        return self._replaced(parts=tuple(part._variant or part for part in self.parts))

    def _slope(self, r: Floats) -> Floats:
        densities = [part._density(r) for part in self.parts]
        weighted = (
            np.where(density == 0, 0.0, density * part._slope(r))
            for part, density in zip(self.parts, densities, strict=True)
        )
        return sum(weighted) / sum(densities)

    _density = _summed("_density")
    _mass = _summed("_mass")
    _mass_along = _summed("_mass_along")
    _total_mass = _summed("_total_mass")
    _potential = _summed("_potential")
    _surface_density = _summed("_surface_density")
    _mean_surface_density = _summed("_mean_surface_density")
    _excess_surface_density = _summed("_excess_surface_density")
    _transform = _summed("_transform")


Profile._sum_class = ProfileSum
