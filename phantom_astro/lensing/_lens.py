"""The `Lens` class: a halo's projections, and what they do to the sources behind it.

Every function of R is built from Sigma and DeltaSigma, which `_kernels.py` gives on floats. The
maps are inherited from `LensPlane`.
"""

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from .._boundary import (
    Floats,
    common_shape,
    extremes,
    owned,
    plain,
    to_number,
    with_unit,
)
from .._constants import SURFACE_DENSITY
from .._registry import choose, merge_references
from ..cosmology._api import as_cosmology
from ..exceptions import InputError
from ..halo._api import warn_of_unused_models
from ..linear._api import PowerSpectrum, as_spectrum
from ..profiles import Profile
from ..profiles._api import warn_if_changed
from . import _sources
from ._consistency import warn_of_other_context
from ._deflector import ELLIPSE_REFERENCE
from ._kernels import LensKernels
from ._lenstronomy import NFW_MODELS, nfw_arguments
from ._miscentring import OFFSET_MODELS
from ._placement import Placement
from ._sky import ARCSEC_PER_RAD
from ._sources import Sources, scaled
from ._transition import MAX_REFERENCES, TRANSITIONS
from ._triaxial import TriaxialHalo


class Lens(LensKernels):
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
        with halofit's xi. It takes up to 5,000 values of `z_lens`.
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
        """The surface density Sigma, with any miscentring and two-halo term.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a length or an angle.
        comoving : bool, optional
            If true, a length `R` is comoving, and the result is per comoving area.

        Returns
        -------
        Quantity
            In Msun/kpc^2.
        """
        return self._per_area(R, 0, comoving)

    def excess_surface_density(self, R: u.Quantity, *, comoving: bool = False) -> u.Quantity:
        """DeltaSigma, the mean of Sigma inside `R` less Sigma at `R`.

        Parameters
        ----------
        R, comoving
            As in `surface_density`.

        Returns
        -------
        Quantity
            In Msun/kpc^2.
        """
        return self._per_area(R, 2, comoving)

    def convergence(self, R: u.Quantity) -> Floats:
        """The convergence, kappa = Sigma / Sigma_crit.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a physical length or an angle.

        Returns
        -------
        float or ndarray
        """
        return plain(scaled(self._density(R, 0), self._sources.efficiency))

    def shear(self, R: u.Quantity) -> Floats:
        """The tangential shear, gamma = DeltaSigma / Sigma_crit.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a physical length or an angle.

        Returns
        -------
        float or ndarray
        """
        return plain(scaled(self._density(R, 2), self._sources.efficiency))

    def reduced_shear(self, R: u.Quantity) -> Floats:
        """The reduced shear gamma / (1 - kappa), averaged over sources.

        With miscentring, kappa and gamma are averaged over offsets first, as in weak lensing.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a physical length or an angle.

        Returns
        -------
        float or ndarray
        """
        return self._source_mean("reduced shear", _sources.reduced_shear, R)

    def magnification(self, R: u.Quantity) -> Floats:
        """1 / ((1 - kappa)^2 - gamma^2), negative for a mirrored image; see `reduced_shear`.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a physical length or an angle.

        Returns
        -------
        float or ndarray
        """
        return self._source_mean("magnification", _sources.magnification, R)

    def deflection(self, R: u.Quantity) -> u.Quantity:
        """The reduced deflection, towards the centre: the angle times the mean kappa.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a physical length or an angle.

        Returns
        -------
        Quantity
            In arcsec.
        """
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

        Returns
        -------
        dict
            "Rs" and "alpha_Rs", and for a truncated halo "r_trunc".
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
            sources = f"sources of mean z {np.dot(self._sources.weights, self._sources.z):.3g}"
        parts = [repr(self.profile), f"z_lens={self.z_lens}", sources]
        if self._offset is not None:
            parts.append(f"{self._offset_model} offset {self._offset} kpc for {self._fraction}")
        if self._bias is not None:
            parts.append(f"two_halo_bias={self._bias}")
        if self._transition == "max":
            parts.append("transition='max'")
        return f"<Lens: {', '.join(parts + self._placement.described())}>"
