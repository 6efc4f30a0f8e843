"""`Profile`: the public methods that every profile has.

Each converts a user's Quantities, calls a kernel on floats, and attaches the unit. The formulas are
in `_engine`, or in the model's own file where it has closed forms.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from .._boundary import FloatArray, Floats, plain, to_redshift, to_value, with_unit
from .._constants import DENSITY, KM2_S2, KM_S, SURFACE_DENSITY
from .._numerics.chunks import CHUNK, elementwise
from .._registry import Registry, merge_references, warn_once
from ..cosmology._api import as_cosmology, parse_mdef
from ..exceptions import DivergenceError, InputError
from ._engine import cone, eddington, jeans
from ._engine.arrays import in_pieces
from ._engine.evaluation import checked_shape, evaluate, warn_if_guessed
from ._engine.jeans_batch import many_dispersions
from ._engine.kernels import Kernels
from ._parameters import DeclaredSignature, shown
from ._user import adopt_density, check_proportional, set_once

if TYPE_CHECKING:
    from astropy.modeling import Fittable1DModel

_PER_KPC = u.kpc**-1
_PHASE_SPACE_DENSITY = DENSITY / KM_S**3


class Profile(Kernels):
    """A spherical density profile, and everything that follows from it.

    Radii are physical. Parameters may be arrays, which broadcast against each other and against
    the radii. Profiles add with ``+``.

    To define one, subclass this and write ``density(self, r)`` for Quantities that broadcast. For
    arrays of haloes, `Halo` and the fitters, also declare each parameter as a `ProfileParameter`;
    the first length is the scale radius.

    Parameters
    ----------
    *args, **named
        The class's `parameters`.
    cosmo : Cosmology, optional
        It allows input in units with h, and gives overdensity masses.
    z : float or array, optional
        The redshift that goes with `cosmo`; 0 by default.

    Notes
    -----
    In your own `density`, use ``np.where`` and not ``if``. It must be proportional to the parameter
    that is a density or a mass. Integrals are split at every length parameter, and at up to four
    edges or kinks that a search of the density finds. The search misses jumps under 1%, features
    narrower than 10% of their radius, and whatever lies 3000 times inside the smallest length; give
    such a feature a length parameter.

    The quadrature is Gauss-Legendre in ln r, on panels that are narrow near the starting radius and
    each scale. What lies beyond the last panel is summed as a power law, which also shows when an
    integral diverges. Fourier transforms use Filon's method, whose error does not grow with k.
    Where the terms of a closed form cancel, a series or quadrature takes over.

    Examples
    --------
    >>> class Cloud(Profile):
    ...     def density(self, r):
    ...         return np.exp(-r / u.kpc) * u.Msun / u.kpc**3
    >>> print(f"{Cloud().total_mass:.2f}")  # 8 pi
    25.13 solMass
    """

    #: The registered profiles; each model's ``formula`` is its class.
    models: ClassVar[Registry] = Registry("profile")

    __signature__ = DeclaredSignature()
    #: What ``+`` makes. It is a subclass, so its own module sets this.
    _sum_class: ClassVar[Callable[..., "Profile"]]
    #: The same for `contracted`.
    _contract: ClassVar[Callable[..., "Profile"]]
    _as_sphere: ClassVar[Callable[[object], "Profile"]]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.density is not Profile.density:
            adopt_density(cls, Profile.density)

    def __setattr__(self, name: str, value: object) -> None:
        if self._user_density is None:
            super().__setattr__(name, value)
        set_once(self, name, value, Profile)

    def _set_values(self, values: dict[str, Floats]) -> None:
        if type(self)._density is Kernels._density:
            raise InputError(
                f"{type(self).__name__} has no density. Use a built-in profile such as "
                "NFWProfile, or define density(self, r) in a subclass."
            )
        super()._set_values(values)
        warn_once(self._warnings())

    def _scaled(self, factor: Floats) -> Self:
        scaled = super()._scaled(factor)
        if self._user_density is not None:
            check_proportional(self, scaled, factor)
        return scaled

    @classmethod
    def register(cls, key: str, *, reference: str, **facts: Any) -> Callable[[Any], Any]:
        """A class decorator that makes a profile known to `Halo`, `HaloModel` and the fitters.

        Parameters
        ----------
        key : str
            The name to ask for it by, as in ``halo.profile(key)``.
        reference : str
            What to cite.
        **facts
            `aliases`, `scenario` and `overwrite`; see `Registry.register`.

        Returns
        -------
        callable
            The decorator, which returns the class unchanged.
        """
        facts.setdefault("scenario", "any")
        enrol = cls.models.register(key, reference=reference, **facts)

        def decorate(profile: Any) -> Any:
            is_profile = isinstance(profile, type) and issubclass(profile, Profile)
            if not is_profile or profile._density is Kernels._density:
                raise InputError(
                    f"Only a subclass of Profile with a density can be registered as {key!r}, "
                    f"but got {profile!r}."
                )
            return enrol(profile)

        return decorate

    @classmethod
    def _class_key(cls) -> str | None:
        return next((key for key, m in cls.models.items() if m.formula is cls), None)

    @property
    def _key(self) -> str | None:
        return self._class_key()

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        own = () if self._key is None else self.models[self._key].references
        return merge_references(own, self._references)

    def __add__(self, other: object) -> "Profile":
        return self._sum_class(self, other) if isinstance(other, Profile) else NotImplemented

    def __radd__(self, other: object) -> "Profile":
        # The built-in sum() starts from 0.
        return self if type(other) is int and other == 0 else NotImplemented

    def density(self, r: u.Quantity) -> u.Quantity:
        """The density at radius `r`, in Msun/kpc^3; inf at the centre of a cusp.

        Parameters
        ----------
        r : Quantity
            Physical distance from the centre.

        Returns
        -------
        Quantity
            In Msun/kpc^3.
        """
        return with_unit(evaluate("density", type(self)._density, self, r, "r"), DENSITY)

    def density_slope(self, r: u.Quantity) -> Floats:
        """The logarithmic slope dln rho/dln r.

        Parameters
        ----------
        r : Quantity
            Physical distance from the centre.

        Returns
        -------
        float or ndarray
            Negative where the density falls.
        """
        return plain(evaluate("slope", type(self)._slope, self, r, "r") + 0.0)

    def enclosed_mass(self, r: u.Quantity) -> u.Quantity:
        """The mass inside radius `r`, in Msun.

        Parameters
        ----------
        r : Quantity
            Physical distance from the centre.

        Returns
        -------
        Quantity
            In Msun.
        """
        return with_unit(evaluate("enclosed mass", type(self)._mass, self, r, "r"), u.Msun)

    def circular_velocity(self, r: u.Quantity) -> u.Quantity:
        """The speed sqrt(G M / r) of a circular orbit, in km/s.

        Parameters
        ----------
        r : Quantity
            Physical distance from the centre.

        Returns
        -------
        Quantity
            In km/s.
        """
        kernel = type(self)._circular_velocity
        return with_unit(evaluate("circular velocity", kernel, self, r, "r"), KM_S)

    def potential(self, r: u.Quantity) -> u.Quantity:
        """The gravitational potential, zero at infinity, in (km/s)^2.

        Parameters
        ----------
        r : Quantity
            Physical distance from the centre.

        Returns
        -------
        Quantity
            Negative, in (km/s)^2.
        """
        return with_unit(evaluate("potential", type(self)._potential, self, r, "r"), KM2_S2)

    def escape_velocity(self, r: u.Quantity) -> u.Quantity:
        """The speed needed to reach infinity, in km/s.

        Parameters
        ----------
        r : Quantity
            Physical distance from the centre.

        Returns
        -------
        Quantity
            In km/s.
        """
        potential = evaluate("potential", type(self)._potential, self, r, "r")
        return with_unit(elementwise(lambda phi: np.sqrt(-2 * phi), potential), KM_S)

    def surface_density(self, R: u.Quantity) -> u.Quantity:
        """Sigma, the density summed along the whole line of sight at `R`, in Msun/kpc^2.

        Parameters
        ----------
        R : Quantity
            Physical distance from the centre, projected on the sky.

        Returns
        -------
        Quantity
            In Msun/kpc^2.
        """
        kernel = type(self)._surface_density
        return with_unit(evaluate("surface density", kernel, self, R, "R"), SURFACE_DENSITY)

    def mean_surface_density(self, R: u.Quantity) -> u.Quantity:
        """The mean of Sigma inside projected radius `R`, in Msun/kpc^2.

        Parameters
        ----------
        R : Quantity
            Physical distance from the centre, projected on the sky.

        Returns
        -------
        Quantity
            In Msun/kpc^2.
        """
        kernel = type(self)._mean_surface_density
        return with_unit(evaluate("surface density", kernel, self, R, "R"), SURFACE_DENSITY)

    def excess_surface_density(self, R: u.Quantity) -> u.Quantity:
        """DeltaSigma, the mean of Sigma inside `R` minus Sigma at `R`, in Msun/kpc^2.

        Parameters
        ----------
        R : Quantity
            Physical distance from the centre, projected on the sky.

        Returns
        -------
        Quantity
            In Msun/kpc^2.
        """
        kernel = type(self)._excess_surface_density
        return with_unit(evaluate("DeltaSigma", kernel, self, R, "R"), SURFACE_DENSITY)

    def radial_dispersion(
        self,
        r: u.Quantity,
        *,
        beta: ArrayLike = 0.0,
        r_a: u.Quantity | None = None,
        tracer: "Profile | None" = None,
    ) -> u.Quantity:
        """The radial velocity dispersion from the spherical Jeans equation, in km/s.

        Parameters
        ----------
        r : Quantity
            The radius.
        beta : float or array
            A constant anisotropy 1 - sigma_theta^2 / sigma_r^2, at most 1.
        r_a : Quantity, optional
            Instead, the Osipkov-Merritt radius: beta = r^2 / (r^2 + r_a^2).
        tracer : Profile, optional
            Massless particles, such as a `PlummerProfile` of stars. Only its shape matters. By
            default the profile traces itself.

        Returns
        -------
        Quantity
            In km/s.
        """
        return self._dispersion(jeans.radial, r, "r", beta, r_a, tracer)

    def los_dispersion(
        self,
        R: u.Quantity,
        *,
        beta: ArrayLike = 0.0,
        r_a: u.Quantity | None = None,
        tracer: "Profile | None" = None,
    ) -> u.Quantity:
        """The line-of-sight velocity dispersion at projected radius `R`, in km/s.

        For one halo and hundreds of radii, values are interpolated wherever that is good to 1e-9.
        Many haloes, such as a fit's samples, are solved on a grid wherever that is good to 1e-5.

        Parameters
        ----------
        R : Quantity
            Physical distance from the centre, projected on the sky.
        beta, r_a, tracer
            As in `radial_dispersion`.

        Returns
        -------
        Quantity
            In km/s.
        """
        return self._dispersion(jeans.projected, R, "R", beta, r_a, tracer)

    def aperture_dispersion(
        self,
        R: u.Quantity,
        *,
        beta: ArrayLike = 0.0,
        r_a: u.Quantity | None = None,
        tracer: "Profile | None" = None,
    ) -> u.Quantity:
        """The line-of-sight dispersion of all tracers inside projected radius `R`, in km/s.

        Parameters
        ----------
        R : Quantity
            Physical distance from the centre, projected on the sky.
        beta, r_a, tracer
            As in `radial_dispersion`.

        Returns
        -------
        Quantity
            In km/s.
        """
        return self._dispersion(jeans.aperture, R, "R", beta, r_a, tracer)

    def _dispersion(
        self,
        kind: Callable[..., FloatArray],
        r: u.Quantity,
        name: str,
        beta: ArrayLike,
        r_a: u.Quantity | None,
        tracer: "Profile | None",
    ) -> u.Quantity:
        if tracer is not None and not isinstance(tracer, Profile):
            raise InputError(
                f"tracer must be a Profile, such as a PlummerProfile, but got {tracer!r}."
            )
        more: dict[str, Floats | Profile] = {} if tracer is None else {"tracer": tracer}
        more = jeans.checked_anisotropy(beta, r_a, self._h) | more
        kernel = partial(jeans.dispersion, kind, r_a is not None)
        shortcut = partial(many_dispersions, r_a is not None) if kind is jeans.projected else None
        # In a cusp it can vanish as slowly as 1/sqrt(ln r), which its inverse square reveals.
        values = evaluate("velocity dispersion", kernel, self, r, name, more, -2.0, shortcut)
        return with_unit(values, KM_S)

    def distribution_function(self, E: u.Quantity, *, baryons: object = None) -> u.Quantity:
        """The isotropic distribution function f(E) (Eddington 1916, MNRAS 76, 572).

        If f is negative at any energy, no isotropic halo has this density, and a
        `CalibrationWarning` says where.

        Parameters
        ----------
        E : Quantity
            The energy per unit mass, ``potential(r) + v**2 / 2``. Bound orbits have E < 0, and
            f is 0 for the others.
        baryons : Profile, disc, or a list of them, optional
            Further mass, which adds to the potential (and so to `E`) but not to f. A disc is
            averaged over spheres.

        Returns
        -------
        Quantity
            Mass per volume of phase space, in Msun / (kpc km/s)^3.

        Examples
        --------
        >>> import phantom_astro as pa
        >>> halo = pa.PlummerProfile(1e9 * u.Msun, 1 * u.kpc)
        >>> print(f"{halo.distribution_function(halo.potential(1 * u.kpc)).value:.1f}")
        164.8
        """
        total = self if baryons is None else self + Profile._as_sphere(baryons)
        values = eddington.distribution_function(self, total, E)
        return with_unit(values, _PHASE_SPACE_DENSITY)

    def j_factor(self, distance: u.Quantity, angle: u.Quantity, *, r_max: u.Quantity) -> u.Quantity:
        """The J-factor of annihilation, in GeV^2/cm^5.

        It is the squared density, integrated along the line of sight and over the solid angle of a
        cone about the centre. The geometry is Euclidean and exact.

        Parameters
        ----------
        distance : Quantity
            From the observer to the centre.
        angle : Quantity
            The cone's half-angle, below 90 degrees.
        r_max : Quantity
            The radius at which the halo ends, such as its tidal radius.

        Returns
        -------
        Quantity
            In GeV^2/cm^5.

        Raises
        ------
        DivergenceError
            If the inner slope is -1.5 or steeper.

        Examples
        --------
        >>> import phantom_astro as pa
        >>> halo = pa.NFWProfile(5e7 * u.Msun / u.kpc**3, 1 * u.kpc)
        >>> print(f"{halo.j_factor(100 * u.kpc, 0.5 * u.deg, r_max=2 * u.kpc):.2e}")
        4.14e+18 GeV2 / cm5
        """
        return cone.factor(2, self, distance, angle, r_max)

    def d_factor(self, distance: u.Quantity, angle: u.Quantity, *, r_max: u.Quantity) -> u.Quantity:
        """The D-factor of decay, in GeV/cm^2: `j_factor` with the density in place of its square.

        Parameters
        ----------
        distance, angle, r_max : Quantity
            As in `j_factor`.

        Returns
        -------
        Quantity
            In GeV/cm^2.

        Examples
        --------
        >>> import phantom_astro as pa
        >>> halo = pa.NFWProfile(5e7 * u.Msun / u.kpc**3, 1 * u.kpc)
        >>> print(f"{halo.d_factor(100 * u.kpc, 0.5 * u.deg, r_max=2 * u.kpc):.2e}")
        1.74e+18 GeV / cm2
        """
        return cone.factor(1, self, distance, angle, r_max)

    def fourier_transform(self, k: u.Quantity, r_max: u.Quantity) -> Floats:
        """The transform u(k) of the density cut off at `r_max`, normalised to 1 at k = 0.

        Parameters
        ----------
        k : Quantity
            The physical wavenumber, which is (1 + z) times the comoving one.
        r_max : Quantity
            The physical radius at which the halo ends.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        floats = {
            "k": to_value(k, _PER_KPC, "k", h=self._h, domain="non-negative"),
            "r_max": to_value(r_max, u.kpc, "r_max", h=self._h),
        }
        checked_shape(**floats, parameters=self)
        self._check_radii(floats["r_max"], "r_max")
        values = in_pieces(type(self)._fourier, self, *floats.values(), size=CHUNK)
        if not np.isfinite(values).all():
            raise DivergenceError(
                f"The mass of {self!r} inside r_max is infinite, zero or not a number, so it has "
                "no Fourier transform. Check the density."
            )
        return plain(values)

    def contracted(
        self, baryons: object, model: str = "cautun20", *, baryon_fraction: ArrayLike | None = None
    ) -> "Profile":
        """The halo of dark matter, after baryons have gathered in it and pulled it inwards.

        Parameters
        ----------
        baryons : Profile, disc, or a list of them
            A disc counts with its mass inside each sphere.
        model : {"cautun20", "blumenthal86"}
            The fit to simulations of Cautun et al. 2020, MNRAS 494, 4291, or the adiabatic
            invariant of Blumenthal et al. 1986, ApJ 301, 27.
        baryon_fraction : float or array, optional
            The cosmic share of baryons, which at first followed the dark matter. By default it is
            Ob0 / Om0 of the profile's cosmology.

        Returns
        -------
        Profile
            The dark matter alone. This profile is taken to be dark matter alone too, so a halo
            from a simulation without baryons should first be made lighter by `baryon_fraction`.

        Examples
        --------
        >>> import phantom_astro as pa
        >>> halo = pa.NFWProfile(8e6 * u.Msun / u.kpc**3, 16 * u.kpc)
        >>> disk = pa.ExponentialDisk(5e10 * u.Msun, 2.6 * u.kpc)
        >>> after = halo.contracted(disk, "cautun20", baryon_fraction=0.157)
        >>> print(f"{after.density(8 * u.kpc) / halo.density(8 * u.kpc):.2f}")
        1.33
        """
        return Profile._contract(self, baryons, model, baryon_fraction)

    def to_model(self, quantity: str = "density") -> "Fittable1DModel":
        """One quantity as an `astropy.modeling` model of radius, with units and bounds.

        Its parameters are the profile's, and start from their present values; those of a sum
        end in ``_0``, ``_1`` and so on. ``model.profile`` is the profile at the model's values.

        Parameters
        ----------
        quantity : str
            "density", "enclosed_mass", "circular_velocity", "potential", "surface_density",
            "mean_surface_density" or "excess_surface_density".

        Returns
        -------
        astropy.modeling.Fittable1DModel
            A model that astropy's fitters take.

        Examples
        --------
        >>> from phantom_astro import PlummerProfile
        >>> PlummerProfile(1e7 * u.Msun, 1 * u.kpc).to_model("density").param_names
        ('M', 'r_s')
        """
        from ._astropy_model import to_model

        return to_model(self, quantity)

    @property
    def total_mass(self) -> u.Quantity:
        """The mass out to infinity, in Msun."""
        values = in_pieces(type(self)._total_mass, self, size=CHUNK)
        if not np.isfinite(values).all():
            raise DivergenceError(
                f"The total mass of {self!r} diverges. Use enclosed_mass or overdensity_mass."
            )
        warn_if_guessed("total mass", values, type(self)._total_mass, self)
        return with_unit(values, u.Msun)

    @cached_property
    def _checked_peak(self) -> Floats:
        radius = self._peak() + np.zeros(self.shape)
        if np.isnan(radius).any():
            raise DivergenceError(
                f"The circular velocity of {self!r} has no maximum: it keeps rising outwards or "
                "inwards. Use circular_velocity at a radius of your choice."
            )
        self._check_radii(radius, "r_vmax")
        return radius

    @property
    def r_vmax(self) -> u.Quantity:
        """The radius of the circular velocity's highest peak, in kpc."""
        return shown(self._checked_peak, u.kpc)

    @property
    def v_max(self) -> u.Quantity:
        """The circular velocity at its highest peak, in km/s."""
        return self.circular_velocity(self.r_vmax)

    def overdensity_radius(
        self, mdef: str, *, cosmo: FLRW | None = None, z: ArrayLike | None = None
    ) -> u.Quantity:
        """The radius, in kpc, inside which the mean density is that of `mdef`, such as "200c".

        Parameters
        ----------
        mdef : str
            The mass definition, such as "200c", "200m" or "vir".
        cosmo : Cosmology, optional
            By default the profile's own.
        z : float or array, optional
            The redshift: by default the profile's own, or else 0.

        Returns
        -------
        Quantity
            In physical kpc.
        """
        return with_unit(self._boundary(mdef, cosmo, z)[0], u.kpc)

    def overdensity_mass(
        self, mdef: str, *, cosmo: FLRW | None = None, z: ArrayLike | None = None
    ) -> u.Quantity:
        """The mass inside `overdensity_radius`, in Msun.

        Parameters
        ----------
        mdef, cosmo, z
            As in `overdensity_radius`.

        Returns
        -------
        Quantity
            In Msun.
        """
        radius, density = self._boundary(mdef, cosmo, z)
        return with_unit(4 * math.pi / 3 * density * radius**3, u.Msun)

    def _boundary(
        self, mdef: str, cosmo: FLRW | None, z: ArrayLike | None
    ) -> tuple[Floats, Floats]:
        cosmo = self.cosmo if cosmo is None else as_cosmology(cosmo)
        if cosmo is None:
            raise InputError(f"mdef={mdef!r} needs a cosmology. Pass cosmo= and z=.")
        z = to_redshift(z) if z is not None else 0.0 if self._z is None else self._z
        checked_shape(z=z, parameters=self)
        density = parse_mdef(mdef).density(cosmo._background, z)
        radius = self._overdensity_radius(density)
        if (missing := np.isnan(radius)).any():
            threshold = np.broadcast_to(density, np.shape(radius))[missing][0]
            raise InputError(
                f"The mean density of {self!r} nowhere equals that of mdef={mdef!r}, "
                f"{threshold:.4g} Msun/kpc^3. Check the parameters, or choose another mdef."
            )
        self._check_radii(radius, f"The {mdef} radius")
        warn_if_guessed(f"{mdef} radius", radius, type(self)._overdensity_radius, self, density)
        return radius, density
