"""The `Lens` class: a halo's projections, and what they do to the sources behind it.

Every function of R is built from Sigma and DeltaSigma, which `Lens._projected` gives on floats.
The maps are inherited from `LensPlane`.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from .._boundary import (
    Domain,
    Floats,
    common_shape,
    extremes,
    owned,
    plain,
    to_number,
    with_unit,
)
from .._constants import SURFACE_DENSITY
from .._numerics.chunks import elementwise
from .._numerics.roots import bracketed_root
from .._registry import choose, merge_references, warn_once
from ..cosmology._api import Cosmology, as_cosmology
from ..exceptions import InputError
from ..halo._api import warn_of_unused_models
from ..linear._api import PowerSpectrum, as_spectrum
from ..profiles import Profile
from ..profiles._api import TOWARDS_CENTRE, finite_values, limit_of, warn_if_changed
from . import _sources
from ._consistency import warn_of_other_context
from ._deflector import ELLIPSE_REFERENCE, Deflector
from ._granules import GranuleLensing
from ._lenstronomy import NFW_MODELS, nfw_arguments
from ._miscentring import OFFSET_MODELS, Spin, miscentred, smeared_points
from ._placement import Placement
from ._sky import ARCSEC_PER_RAD, is_angle, projected_length, warn_if_wide
from ._sources import Sources, scaled
from ._transition import MAX_REFERENCES, TRANSITIONS, LargerTerm
from ._triaxial import TriaxialHalo
from ._two_halo import TwoHalo, two_halo

_NAMES = {0: "surface density", 2: "DeltaSigma"}
_Kernel = Callable[["Lens", Floats], Floats]


class Lens(GranuleLensing):
    """A halo in front of sources (Bartelmann & Schneider 2001, Phys. Rep. 340, 291).

    Methods take the projected radius `R` as a physical length or as an angle. It broadcasts with
    the profile's parameters and with every array given here, except a source distribution.
    An elliptical lens has only the maps, which take x and y. Lenses at one redshift add with
    ``+``, and the sum has the maps too.

    Parameters
    ----------
    profile : Profile or TriaxialHalo
        The lens's density, in physical units.
    z_lens, z_source : array_like
        A source at or before the lens is not lensed. A profile that was built for another
        redshift or cosmology gets a warning.
    cosmo : Cosmology, astropy FLRW or PowerSpectrum
    source_weights : array_like, optional
        The number of sources at each `z_source`, in any normalisation. Results are then averages
        over these sources. For n(z) on an uneven grid, multiply by the bin widths.
    offset : Quantity, optional
        Miscentring: the scale s of the distance d between the true and the assumed centre, as a
        physical length or an angle. Results are then averages over circles about the latter.
    offset_model : {"rayleigh", "gamma", "fixed"}
        The distribution of d: ``d exp(-d**2 / 2 s**2)``, ``d exp(-d / s)``, or d = s.
    miscentred_fraction : array_like
        The share of a stack's haloes that have this offset; the rest are centred.
    two_halo_bias : array_like, optional
        Adds the two-halo term with this halo bias b.
    transition : {"sum", "max"}
        How that term joins the halo. "sum" adds the term of linear theory, and so counts the
        outskirts of an untruncated profile twice. "max" is the model of DES for clusters
        (McClintock et al. 2019): the excess density is the larger of rho - rho_m and b rho_m xi,
        with halofit's xi.
    axis_ratio : array_like, optional
        Makes the contours ellipses of this minor over major axis, each with the area and the mass
        of the circle that it replaces. A `TriaxialHalo` has its own.
    orientation : Quantity, optional
        The angle from x (west) towards y (north) of the major axis, or of a `TriaxialHalo`'s X.
        It is the position angle east of north plus 90 degrees.
    position : (Quantity, Quantity), optional
        The lens's x and y in maps, as lengths or angles. `R` counts from there.

    Examples
    --------
    >>> cosmo = Cosmology.from_name("Planck18")
    >>> halo = Halo(1e15 * u.Msun, z=0.3, cosmo=cosmo, concentration=4)
    >>> lens = Lens(halo.profile("nfw"), z_lens=0.3, z_source=1, cosmo=cosmo)
    >>> print(f"{lens.reduced_shear(5 * u.arcmin):.3f}")
    0.039
    """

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

    def __init__(
        self,
        profile: Profile | TriaxialHalo,
        z_lens: ArrayLike,
        z_source: ArrayLike,
        cosmo: FLRW | PowerSpectrum,
        *,
        source_weights: ArrayLike | None = None,
        offset: u.Quantity | None = None,
        offset_model: str = "rayleigh",
        miscentred_fraction: ArrayLike = 1.0,
        two_halo_bias: ArrayLike | None = None,
        axis_ratio: ArrayLike | None = None,
        orientation: u.Quantity | None = None,
        position: u.Quantity | tuple[u.Quantity, u.Quantity] | None = None,
        transition: str = "sum",
    ) -> None:
        if not isinstance(profile, Profile | TriaxialHalo):
            raise InputError(
                f"profile must be a Profile, such as halo.profile('nfw'), but got "
                f"a {type(profile).__name__}."
            )
        remedy = "For the matter around the halo, give two_halo_bias and transition."
        warn_of_unused_models(cosmo, remedy, refuse_halo_model=False)
        z_lens = to_number(z_lens, "z_lens")
        self._set(profile=profile, cosmo=as_cosmology(cosmo), _z_lens=owned(z_lens))
        fraction = to_number(miscentred_fraction, "miscentred_fraction", domain="non-negative")
        if (largest := extremes(fraction)[1]) > 1:
            raise InputError(f"miscentred_fraction must be at most 1, but got {largest:g}.")
        if offset is None and np.any(fraction != 1):
            raise InputError("miscentred_fraction needs an offset, such as offset=0.2 * u.Mpc.")
        bias = two_halo_bias
        self._set(
            _sources=Sources(self.cosmo._background, z_lens, z_source, source_weights),
            _offset=None if offset is None else owned(self._length(offset, "offset", "positive")),
            _offset_model=choose("offset_model", offset_model, OFFSET_MODELS),
            _fraction=owned(fraction),
            _bias=None if bias is None else owned(to_number(bias, "two_halo_bias")),
            _spectrum=None if bias is None else as_spectrum(cosmo),
        )
        if choose("transition", transition, TRANSITIONS) == "max":
            if bias is None:
                raise InputError(
                    "transition='max' joins the halo to the two-halo term. Give two_halo_bias too."
                )
            self._set(_transition="max")
        placement = Placement.checked(profile, axis_ratio, orientation, position, self._length)
        if placement != self._placement:
            self._set(_placement=placement)
        if placement.axis_ratio is not None:
            self._refuse_stack("An elliptical lens")
        common_shape(**self._arrays)
        warn_of_other_context(self._sphere, z_lens, self.cosmo, linear=bias is not None)

    @property
    def z_lens(self) -> Floats:
        """The lens's redshift."""
        return plain(self._z_lens)

    @property
    def z_source(self) -> Floats:
        """The sources' redshifts."""
        return plain(self._sources.z)

    @property
    def distance(self) -> u.Quantity:
        """The angular-diameter distance to the lens, in Mpc."""
        return with_unit(1e-3 * self._distance, u.Mpc)

    @property
    def critical_surface_density(self) -> u.Quantity:
        """Physical, in Msun/kpc^2. For a source distribution it is 1 / <1 / Sigma_crit>."""
        with np.errstate(divide="ignore"):
            return with_unit(np.divide(1, self._sources.efficiency), SURFACE_DENSITY)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        added = [] if self._is_circular else [ELLIPSE_REFERENCE]
        if self._neighbours is not None:
            added += self._neighbours.references
        if self._transition == "max":
            added += MAX_REFERENCES
        return merge_references(self.profile.references, added)

    def surface_density(self, R: u.Quantity, *, comoving: bool = False) -> u.Quantity:
        """Sigma in Msun/kpc^2, with any miscentring and two-halo term.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a length or an angle.
        comoving : bool, optional
            If true, a length `R` is comoving, and the result is per comoving area.
        """
        return self._per_area(R, 0, comoving)

    def excess_surface_density(self, R: u.Quantity, *, comoving: bool = False) -> u.Quantity:
        """DeltaSigma, the mean of Sigma inside `R` less Sigma at `R`; see `surface_density`."""
        return self._per_area(R, 2, comoving)

    def convergence(self, R: u.Quantity) -> Floats:
        """The convergence, kappa = Sigma / Sigma_crit."""
        return plain(scaled(self._density(R, 0), self._sources.efficiency))

    def shear(self, R: u.Quantity) -> Floats:
        """The tangential shear, gamma = DeltaSigma / Sigma_crit."""
        return plain(scaled(self._density(R, 2), self._sources.efficiency))

    def reduced_shear(self, R: u.Quantity) -> Floats:
        """The reduced shear gamma / (1 - kappa), averaged over sources.

        With miscentring, kappa and gamma are averaged over offsets first, as in weak lensing.
        """
        return self._source_mean("reduced shear", _sources.reduced_shear, R)

    def magnification(self, R: u.Quantity) -> Floats:
        """1 / ((1 - kappa)^2 - gamma^2), negative for a mirrored image; see `reduced_shear`."""
        return self._source_mean("magnification", _sources.magnification, R)

    def deflection(self, R: u.Quantity) -> u.Quantity:
        """The reduced deflection in arcsec, towards the centre: the angle times the mean kappa."""
        shift = self._evaluate("deflection", lambda lens, r: r * lens._mean_convergence(r), R)
        return with_unit(shift * (ARCSEC_PER_RAD / self._distance), u.arcsec)

    @property
    def einstein_radius(self) -> u.Quantity:
        """The angle in arcsec inside which the mean convergence is 1.

        It is 0 for a lens too weak to form a ring of at least 1e-10 kpc.
        """
        if self._offset is not None or self._sources.weights is not None:
            raise InputError(
                "An average over offsets or sources has no Einstein radius. Build a Lens without "
                "offset and source_weights."
            )
        profile, radius = self._circular, self._ring_radius()
        profile._check_radii(np.extract(radius > 0, radius), "The Einstein radius")
        if self._variant is not None:
            warn_if_changed("Einstein radius", radius, self._variant._ring_radius())
        return with_unit(ARCSEC_PER_RAD * radius / self._distance, u.arcsec)

    def to_lenstronomy(self) -> dict[str, Floats]:
        """The keyword arguments of lenstronomy's "NFW" or "TNFW" lens model, in arcsec.

        For any other lens, see `lenstronomy_model`.
        """
        self._refuse_stack("A lenstronomy model")
        if type(self.profile) not in NFW_MODELS:
            raise InputError(
                "Only an NFWProfile or a TruncatedNFWProfile converts to lenstronomy's parameters, "
                f"but this lens's profile is of class {type(self.profile).__name__}. "
                "Use lenstronomy_model()."
            )
        if self._placement != Placement():
            raise InputError("These parameters hold no shape or position. Use lenstronomy_model().")
        per_kpc = ARCSEC_PER_RAD / self._distance
        return nfw_arguments(self._sphere, per_kpc, self._sources.efficiency)

    def __repr__(self) -> str:
        sources = f"z_source={self.z_source}"
        if self._sources.weights is not None:
            sources = f"sources of mean z {self._sources.weights @ self._sources.z:.3g}"
        parts = [repr(self.profile), f"z_lens={self.z_lens}", sources]
        if self._offset is not None:
            parts.append(f"{self._offset_model} offset {self._offset} kpc for {self._fraction}")
        if self._bias is not None:
            parts.append(f"two_halo_bias={self._bias}")
        if self._transition == "max":
            parts.append("transition='max'")
        return f"<Lens: {', '.join(parts + self._placement.described())}>"

    @cached_property
    def _distance(self) -> Floats:
        return 1e3 * self.cosmo._background.angular_distance(0.0, self._z_lens)

    @cached_property
    def _arrays(self) -> dict[str, Floats]:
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
    def _lenses(self) -> tuple["Lens"]:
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
        arrays: list[Floats] = (
            [self._offset, self._fraction, self._bias, self._z_lens] if stacked else []
        )
        shape = np.broadcast_shapes(self.profile.shape, *map(np.shape, arrays))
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
            joined = self._larger_term.remarks if self._transition == "max" else []
            warn_once(self._neighbours.remarks(zeta) + joined)

    @cached_property
    def _neighbours(self) -> TwoHalo | None:
        if self._spectrum is None:
            return None
        return two_halo(self._spectrum, self._z_lens, self._transition)

    @cached_property
    def _larger_term(self) -> LargerTerm:
        assert self._neighbours is not None
        return LargerTerm(self._sphere, self._bias, self._neighbours)

    @cached_property
    def _variant(self) -> "Lens | None":
        """If the profile is a table with guessed ends, the lens with another guess."""
        if (profile := self.profile._variant) is None:
            return None
        lens = Lens.__new__(Lens)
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
        values = finite_values(_NAMES[spin], kernel, self._sphere, radius, "R")
        if self._neighbours is None:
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
        def kernel(lens: Lens, r: Floats) -> Floats:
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
