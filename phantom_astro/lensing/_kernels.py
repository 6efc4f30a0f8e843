"""What a `Lens` holds, and its calculations on floats in kpc and Msun/kpc^2.

`_centred` is the profile's Sigma or DeltaSigma with any two-halo term, and `_projected` is that
averaged over any offsets. `_evaluate` takes such a kernel to a user's radii: it converts and checks
them, takes the limit at R = 0, and gives the call's warnings.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Self

import astropy.units as u
import numpy as np

from .._boundary import (
    Domain,
    Floats,
    common_shape,
    plain,
    with_unit,
)
from .._constants import SURFACE_DENSITY
from .._numerics.chunks import elementwise
from .._numerics.roots import bracketed_root
from .._registry import warn_once
from ..cosmology._api import Cosmology
from ..exceptions import InputError
from ..linear._api import PowerSpectrum
from ..profiles import Profile
from ..profiles._api import TOWARDS_CENTRE, finite_values, limit_of, warn_if_changed
from ._deflector import Deflector
from ._granules import GranuleLensing
from ._miscentring import Spin, miscentred, smeared_points
from ._placement import Placement
from ._sky import is_angle, projected_length, warn_if_wide
from ._sources import Sources, scaled
from ._transition import LargerTerm
from ._triaxial import TriaxialHalo
from ._two_halo import TwoHalo, two_halo

_NAMES = {0: "surface density", 2: "DeltaSigma"}
_Kernel = Callable[["LensKernels", Floats], Floats]


class LensKernels(GranuleLensing):
    """The state and the private methods of `Lens`."""

    profile: Profile | TriaxialHalo
    cosmo: Cosmology
    _z_lens: Floats
    _sources: Sources
    _offset: Floats | None
    _offset_model: str
    _fraction: Floats
    _bias: Floats | None
    _spectrum: PowerSpectrum | None
    # Only other values are stored, so older pickles need none.
    _placement = Placement()
    _transition = "sum"

    @cached_property
    def _distance(self) -> Floats:
        return 1e3 * self.cosmo._background.angular_distance(0.0, self._z_lens)

    @cached_property
    def _arrays(self) -> dict[str, Floats | None]:
        """Stand-ins, by argument name, for everything that broadcasts."""
        return {
            "profile": np.broadcast_to(0.0, self.profile.shape),
            "redshifts": self._sources.efficiency,
            "offset": self._offset,
            "miscentred_fraction": self._fraction,
            "two_halo_bias": self._bias,
        } | self._placement.arrays

    def _refuse_stack(self, what: str) -> None:
        if self._offset is not None or self._bias is not None:
            raise InputError(f"{what} is of one halo. Leave out offset and two_halo_bias.")

    def _length(
        self, value: u.Quantity, name: str, domain: Domain, comoving: bool = False
    ) -> Floats:
        return projected_length(value, name, domain, self.cosmo, self._z_lens, comoving)

    def _warn_if_wide(self, given: u.Quantity, name: str, length: Floats) -> None:
        """`_length` warns of wide angles, and this of lengths that are as wide on the sky."""
        if not is_angle(given, name):
            warn_if_wide(name, length / self._distance)

    def _sky_position(self, x: u.Quantity, y: u.Quantity) -> tuple[Floats, Floats]:
        """A user's x and y in kpc."""
        found = {"x": self._length(x, "x", "finite"), "y": self._length(y, "y", "finite")}
        common_shape(**found, **self._arrays)
        self._warn_if_wide(x, "x", found["x"])
        self._warn_if_wide(y, "y", found["y"])
        return found["x"], found["y"]

    @property
    def _lenses(self) -> tuple[Self]:
        return (self,)

    @property
    def _sphere(self) -> Profile:
        return self.profile.profile if isinstance(self.profile, TriaxialHalo) else self.profile

    @property
    def _is_circular(self) -> bool:
        return self._sphere is self.profile and self._placement.axis_ratio is None

    @property
    def _circular(self) -> Profile:
        if not self._is_circular:
            raise InputError(
                "This lens is not circular, so nothing about it is a function of R. Use "
                "convergence_map(x, y), shear_map, deflection_map or magnification_map."
            )
        return self._sphere

    @property
    def _scaling(self) -> tuple[Floats, Floats]:
        """(a, b) such that Sigma on the contour zeta is b times the sphere's at R = a zeta."""
        return self.profile._scaling if isinstance(self.profile, TriaxialHalo) else (1.0, 1.0)

    @cached_property
    def _deflector(self) -> Deflector:
        if isinstance(self.profile, TriaxialHalo):
            self._refuse_stack("A map of a TriaxialHalo")
        stacked = self._offset is not None or self._bias is not None
        arrays = [self._offset, self._fraction, self._bias, self._z_lens] if stacked else []
        shapes = (np.shape(array) for array in arrays if array is not None)
        shape = np.broadcast_shapes(self.profile.shape, *shapes)
        shrink, boost = self._scaling
        return Deflector(
            lambda zeta, spin: boost * self._projected(shrink * zeta, spin),
            shape,
            bool(self._sphere._kinks),
            *self._placement.geometry(self.profile),
        )

    def _check_reach(self, zeta: Floats, name: str) -> None:
        """Refuse radii beyond a table, and warn of those beyond the two-halo term's spectrum."""
        # An average over offsets passes through all radii, and is judged by its result alone.
        if self._offset is None:
            self._sphere._check_radii(self._scaling[0] * zeta, name)
        if self._neighbours is not None:
            joined = self._larger_term.warnings if self._transition == "max" else []
            warn_once(self._neighbours.warnings(zeta) + joined)

    @cached_property
    def _neighbours(self) -> TwoHalo | None:
        if self._spectrum is None:
            return None
        return two_halo(self._spectrum, self._z_lens, self._transition)

    @cached_property
    def _larger_term(self) -> LargerTerm:
        assert self._neighbours is not None
        assert self._bias is not None
        return LargerTerm(self._sphere, self._bias, self._neighbours)

    @cached_property
    def _variant(self) -> Self | None:
        """If the profile is a table with guessed ends, the lens with another guess."""
        if (profile := self.profile._variant) is None:
            return None
        lens = type(self).__new__(type(self))
        lens._set(**self.__getstate__() | {"profile": profile})
        return lens

    def _evaluate(
        self, what: str, kernel: _Kernel, R: u.Quantity, comoving: bool = False, on_sky: bool = True
    ) -> Floats:
        """``kernel(self, radius)`` at a user's R, with its limit at 0, and the call's warnings."""
        profile, radius = self._circular, self._length(R, "R", "non-negative", comoving)
        common_shape(R=radius, **self._arrays)
        self._check_reach(radius, "R")
        if on_sky:
            self._warn_if_wide(R, "R", radius)
        # A critical curve really is infinite, and a cusp's centre may give inf / inf.
        with np.errstate(divide="ignore", invalid="ignore"):
            # A stack's tables are built once for all radii, and arrays of lenses cannot be cut.
            whole = common_shape(**self._arrays) or self._offset is not None
            values = kernel(self, radius) if whole else elementwise(partial(kernel, self), radius)
            if (centre := np.isnan(values) & (radius == 0)).any():
                scale = reduce(np.minimum, profile._scales)
                probes = np.array([kernel(self, scale * factor) for factor in TOWARDS_CENTRE])
                values = np.where(centre, limit_of(probes), values)[()]
            if self._variant is not None:
                warn_if_changed(what, values, kernel(self._variant, radius))
        return values

    def _centred(self, radius: Floats, spin: Spin) -> Floats:
        kind = type(self._sphere)
        kernel = kind._excess_surface_density if spin else kind._surface_density
        values = finite_values(_NAMES[spin], kernel, self._sphere, radius, "R")  # type: ignore[arg-type]
        if self._neighbours is None or self._bias is None:
            return values
        if self._transition == "max":
            return values + self._larger_term.added(radius, spin)
        return values + self._bias * self._neighbours.projected(radius, spin)

    def _projected(self, radius: Floats, spin: Spin) -> Floats:
        """Sigma or DeltaSigma, with everything that was asked for."""
        centred = self._centred(radius, spin)
        if self._offset is None:
            return centred
        shape = np.broadcast_shapes(np.shape(centred), np.shape(self._offset))
        displaced = miscentred(
            lambda nodes: self._centred(nodes, spin),
            np.broadcast_to(radius, shape),
            self._offset,
            self._offset_model,
            spin,
        )
        if not spin:
            displaced += smeared_points(self._sphere, radius, self._offset, self._offset_model)
        return scaled(centred, 1 - self._fraction) + self._fraction * displaced

    def _density(self, R: u.Quantity, spin: Spin, **how: bool) -> Floats:
        return self._evaluate(_NAMES[spin], lambda lens, r: lens._projected(r, spin), R, **how)

    def _per_area(self, R: u.Quantity, spin: Spin, comoving: bool) -> u.Quantity:
        values = self._density(R, spin, comoving=comoving, on_sky=False)
        return with_unit(values / (1 + self._z_lens) ** 2 if comoving else values, SURFACE_DENSITY)

    def _mean_convergence(self, radius: Floats) -> Floats:
        inside = self._projected(radius, 0) + self._projected(radius, 2)
        return scaled(inside, self._sources.efficiency)

    def _source_mean(
        self, what: str, function: Callable[[Floats, Floats], Floats], R: u.Quantity
    ) -> Floats:
        def kernel(lens: LensKernels, r: Floats) -> Floats:
            return self._sources.mean(function, lens._projected(r, 0), lens._projected(r, 2))

        return plain(self._evaluate(what, kernel, R))

    def _ring_radius(self) -> Floats:
        """The Einstein radius in kpc."""

        def excess(ln_radius: Floats) -> Floats:
            return np.log(np.maximum(self._mean_convergence(np.exp(ln_radius)), 1e-300))

        # The outermost crossing is bracketed on a grid, since a density need not fall outwards.
        shape = common_shape(**self._arrays)
        grid = np.linspace(math.log(1e-10), math.log(1e5), 31)
        low = np.full(shape, np.nan)
        for point in grid:
            low = np.where(excess(np.full(shape, point)) > 0, point, low)
        if (low == grid[-1]).any():
            raise InputError("The Einstein radius is beyond 100 Mpc. Check the profile's units.")
        start = np.nan_to_num(low)
        radius = np.exp(bracketed_root(excess, start, start + grid[1] - grid[0]))
        return np.where(np.isnan(low), 0.0, radius)[()]
