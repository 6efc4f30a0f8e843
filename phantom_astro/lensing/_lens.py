"""A halo as a gravitational lens."""

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import astropy.units as u
import numpy as np

from .._boundary import (
    Domain,
    Floats,
    as_quantity,
    common_shape,
    extremes,
    has_dimension,
    owned,
    plain,
    to_number,
    to_value,
    with_unit,
)
from .._constants import SURFACE_DENSITY
from .._frozen import Frozen
from .._numerics.roots import bracketed_root
from .._registry import choose, merge_references, warn_once
from ..cosmology._api import Cosmology, as_cosmology
from ..exceptions import DataWarning, InputError, UnitError, _warn
from ..linear._api import PowerSpectrum, as_spectrum
from ..profiles import NFWProfile, Profile, TruncatedNFWProfile
from ..profiles._api import TOWARDS_CENTRE, finite_values, limit_of, warn_if_changed
from . import _sources, _two_halo
from ._miscentring import OFFSET_MODELS, Spin, miscentred
from ._sources import Sources, scaled
from ._triaxial import TriaxialHalo

_ARCSEC_PER_RAD = 648000 / math.pi
_NAMES = {0: "surface density", 2: "DeltaSigma"}


class Lens(Frozen):
    """A halo in front of sources (Bartelmann & Schneider 2001, Phys. Rep. 340, 291).

    Methods take the projected radius `R` as a physical length or as an angle. It broadcasts with
    the profile's parameters and with every array given here, except a source distribution.

    Parameters
    ----------
    profile : Profile or TriaxialHalo
        The lens's density, in physical units. A `TriaxialHalo` has only `convergence_map`.
    z_lens, z_source : array_like
        A source at or before the lens is not lensed. A profile that was built for another
        redshift gets a warning.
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
        Adds the two-halo term of linear theory with this halo bias. Use it with a truncated
        profile: the outskirts of an untruncated one are counted twice.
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

    def __init__(
        self,
        profile: Profile | TriaxialHalo,
        z_lens: Any,
        z_source: Any,
        cosmo: Any,
        *,
        source_weights: Any = None,
        offset: u.Quantity | None = None,
        offset_model: str = "rayleigh",
        miscentred_fraction: Any = 1.0,
        two_halo_bias: Any = None,
    ) -> None:
        if not isinstance(profile, Profile | TriaxialHalo):
            raise InputError(
                f"profile must be a Profile, such as halo.profile('nfw'), but got "
                f"a {type(profile).__name__}."
            )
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
        common_shape(**self._arrays)
        _warn_of_other_redshift(profile, z_lens)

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
        if self._spectrum is None:
            return self.profile.references
        added = [_two_halo.TWO_HALO_REFERENCE, *self._spectrum.references]
        return merge_references(self.profile.references, added)

    def surface_density(self, R: u.Quantity, *, comoving: bool = False) -> u.Quantity:
        """Sigma in Msun/kpc^2, with any miscentring and two-halo term.

        With `comoving`, a length `R` is comoving, and the result is per comoving area.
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
        return with_unit(_ARCSEC_PER_RAD * shift / self._distance, u.arcsec)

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
        radius = self._ring_radius()
        self._circular._check_radii(np.extract(radius > 0, radius), "The Einstein radius")
        if self._variant is not None:
            warn_if_changed("Einstein radius", radius, self._variant._ring_radius())
        return with_unit(_ARCSEC_PER_RAD * radius / self._distance, u.arcsec)

    def convergence_map(self, x: u.Quantity, y: u.Quantity) -> Floats:
        """Kappa at positions on the sky, as lengths or angles from the centre.

        For an image, pass ``x[None, :]`` and ``y[:, None]``.
        """
        x, y = self._length(x, "x", "finite"), self._length(y, "y", "finite")
        common_shape(x=x, y=y, **self._arrays)
        if not isinstance(self.profile, TriaxialHalo):
            return self.convergence(with_unit(np.hypot(x, y), u.kpc))
        self._refuse_stack("A map of a TriaxialHalo")
        sigma = self.profile.surface_density(with_unit(x, u.kpc), with_unit(y, u.kpc))
        return plain(scaled(sigma.value, self._sources.efficiency))

    def to_lenstronomy(self) -> dict[str, Floats]:
        """The keyword arguments of lenstronomy's "NFW" or "TNFW" lens model, in arcsec."""
        self._refuse_stack("A lenstronomy model")
        profile: Any = self.profile
        if type(profile) not in (NFWProfile, TruncatedNFWProfile):
            raise InputError(
                "Only an NFWProfile or a TruncatedNFWProfile converts to lenstronomy's parameters, "
                f"but this lens's profile is of class {type(profile).__name__}."
            )
        per_kpc = _ARCSEC_PER_RAD / self._distance
        values = profile._values
        # Both models are normalised by the untruncated profile's deflection at r_s.
        whole = NFWProfile._from_floats(rho_s=values["rho_s"], r_s=values["r_s"])
        inside = whole._mean_surface_density(values["r_s"]) * self._sources.efficiency
        found = {"Rs": values["r_s"] * per_kpc, "alpha_Rs": values["r_s"] * per_kpc * inside}
        if "r_t" in values:
            found["r_trunc"] = values["r_t"] * per_kpc
        return {name: plain(value) for name, value in found.items()}

    def __repr__(self) -> str:
        sources = f"z_source={self.z_source}"
        if self._sources.weights is not None:
            sources = f"sources of mean z {self._sources.weights @ self._sources.z:.3g}"
        parts = [repr(self.profile), f"z_lens={self.z_lens}", sources]
        if self._offset is not None:
            parts.append(f"{self._offset_model} offset {self._offset} kpc for {self._fraction}")
        if self._bias is not None:
            parts.append(f"two_halo_bias={self._bias}")
        return f"<Lens: {', '.join(parts)}>"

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
        }

    def _refuse_stack(self, what: str) -> None:
        if self._offset is not None or self._bias is not None:
            raise InputError(f"{what} is of one halo. Leave out offset and two_halo_bias.")

    def _length(self, value: Any, name: str, domain: Domain, comoving: bool = False) -> Floats:
        return projected_length(value, name, domain, self.cosmo, self._z_lens, comoving)

    @property
    def _circular(self) -> Profile:
        if isinstance(self.profile, TriaxialHalo):
            raise InputError(
                "A TriaxialHalo is not circular, so nothing about it is a function of R. "
                "Use convergence_map(x, y)."
            )
        return self.profile

    @cached_property
    def _variant(self) -> "Lens | None":
        """If the profile is a table with guessed ends, the lens with another guess."""
        if (profile := self._circular._variant) is None:
            return None
        lens = Lens.__new__(Lens)
        lens._set(**self.__getstate__() | {"profile": profile})
        return lens

    def _evaluate(
        self, what: str, kernel: Callable[["Lens", Floats], Floats], R: Any, comoving: bool = False
    ) -> Floats:
        """``kernel(self, radius)`` at a user's R, with its limit at 0, and the call's warnings."""
        radius = self._length(R, "R", "non-negative", comoving)
        common_shape(R=radius, **self._arrays)
        # An average over offsets passes through all radii, and is judged by its result alone.
        if self._offset is None:
            self._circular._check_radii(radius, "R")
        if self._spectrum is not None:
            warn_once(_two_halo.two_halo_remarks(self._spectrum, radius, self._z_lens))
        # A critical curve really is infinite, and a cusp's centre may give inf / inf.
        with np.errstate(divide="ignore", invalid="ignore"):
            values = kernel(self, radius)
            if (centre := np.isnan(values) & (radius == 0)).any():
                scale = reduce(np.minimum, self._circular._scales)
                probes = np.array([kernel(self, scale * factor) for factor in TOWARDS_CENTRE])
                values = np.where(centre, limit_of(probes), values)[()]
            if self._variant is not None:
                warn_if_changed(what, values, kernel(self._variant, radius))
        return values

    def _centred(self, radius: Floats, spin: Spin) -> Floats:
        kind = type(self._circular)
        kernel = kind._excess_surface_density if spin else kind._surface_density
        values = finite_values(_NAMES[spin], kernel, self.profile, radius, "R")
        if self._spectrum is None:
            return values
        return values + self._bias * _two_halo.two_halo(self._spectrum, radius, self._z_lens, spin)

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
        return scaled(centred, 1 - self._fraction) + self._fraction * displaced

    def _density(self, R: Any, spin: Spin, comoving: bool = False) -> Floats:
        return self._evaluate(_NAMES[spin], lambda lens, r: lens._projected(r, spin), R, comoving)

    def _per_area(self, R: Any, spin: Spin, comoving: bool) -> u.Quantity:
        values = self._density(R, spin, comoving)
        return with_unit(values / (1 + self._z_lens) ** 2 if comoving else values, SURFACE_DENSITY)

    def _mean_convergence(self, radius: Floats) -> Floats:
        inside = self._projected(radius, 0) + self._projected(radius, 2)
        return scaled(inside, self._sources.efficiency)

    def _source_mean(self, what: str, function: Any, R: Any) -> Floats:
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


def _warn_of_other_redshift(profile: Profile | TriaxialHalo, z_lens: Floats) -> None:
    """A halo left at the default z = 0 has the wrong radius for its mass."""
    own = (profile.profile if isinstance(profile, TriaxialHalo) else profile)._z
    if own is None:
        return
    common_shape(z=own, z_lens=z_lens)
    own, z_lens = np.broadcast_arrays(own, z_lens)
    # A smaller difference changes the signal by under 0.5%.
    if (other := np.abs(own - z_lens) > 0.005).any():
        _warn(
            f"The profile was built for z = {own[other][0]:g}, but z_lens = {z_lens[other][0]:g}. "
            "The size of a halo of given mass depends on redshift, so build it with z=z_lens.",
            DataWarning,
        )


def projected_length(
    value: Any, name: str, domain: Domain, cosmo: Cosmology, z: Floats, comoving: bool = False
) -> Floats:
    """A user's length or angle as physical kpc at redshift z."""
    value = as_quantity(value, name, u.kpc)
    background = cosmo._background
    if has_dimension(value, u.kpc):
        length = to_value(value, u.kpc, name, h=background.h, domain=domain)
        factor = 1 / (1 + z) if comoving else None
    elif has_dimension(value, u.rad):
        length = to_value(value, u.rad, name, domain=domain)
        factor = 1e3 * background.angular_distance(0.0, z)
    else:
        unit = str(value.unit) or "no unit"
        raise UnitError(f"{name} must be a length or an angle, but it is in {unit}.")
    common_shape(**{name: length, "z_lens": z})
    return length if factor is None else length * factor
