"""The `Cosmology` class."""

import inspect
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import astropy.constants as const
import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from .._boundary import FloatArray, Floats, common_shape, plain, to_redshift, with_unit
from .._constants import DENSITY, SURFACE_DENSITY, T_CMB
from .._numerics.chunks import elementwise
from .._registry import Registry, merge_references, unknown_name
from ..exceptions import InputError
from . import _parameters as check
from ._background import Background, shared_background
from ._flrw import FastFLRW
from ._formats import register_formats
from ._from_astropy import astropy_arguments, check_same_expansion
from ._growth import GROWTH_MODELS
from ._presets import PRESETS, preset_arguments, warn_of_double_count

#: The start of the warning that a model had to assume a particle mass.
MASS_ASSUMED = "The cosmology is CDM, but"
_NEUTRINO_EV_PER_K = float(const.k_B.to_value(u.eV / u.K)) * (4 / 11) ** (1 / 3)
_NEUTRINO_TO_PHOTON = 7 / 8 * (4 / 11) ** (4 / 3)


@dataclass(frozen=True, eq=False, repr=False)
class Cosmology(FastFLRW, FLRW):
    """An astropy FLRW cosmology that also knows its fluctuations and its dark matter.

    Parameters
    ----------
    H0 : float or Quantity
        Hubble constant; km/s/Mpc if a plain number.
    Om0 : float
        Density of the matter that clusters, baryons included. As in astropy, neutrinos given
        through `m_nu` come on top of it.
    Ode0 : float, optional
        Dark-energy density. Without it the cosmology is flat, and stays so under `clone`.
    Tcmb0 : float or Quantity, optional
        CMB temperature; K if a plain number. The default, 0, leaves radiation out.
    Neff : float, optional
        Effective number of neutrino species.
    m_nu : Quantity, optional
        Mass of each neutrino species, such as ``[0, 0, 0.06] * u.eV``. As in astropy, a single
        value is given to every species. Needs `Tcmb0`.
    Ob0 : float, optional
        Baryon density. The default, 0, gives spectra without baryon suppression or wiggles.
    sigma8, ns : float, optional
        Amplitude today and primordial slope of the linear spectrum. Only what depends on the
        spectrum needs them.
    w0, wa, wz : float, optional
        Dark-energy equation of state, w = w0 + wa z/(1+z) + wz z.
    m22 : float, optional
        Boson mass in 1e-22 eV. Makes the dark matter fuzzy.
    m_wdm : Quantity, optional
        Thermal-relic mass. Makes the dark matter warm.
    f_wdm : float, optional
        Fraction of the dark matter that is warm; the rest is cold.
    f_fdm : float, optional
        Fraction of the dark matter that is fuzzy; the rest is cold. Such a mixture needs a
        tabulated spectrum, as from axionCAMB.
    growth_model : str, optional
        Key of the growth solver, from `Cosmology.growth_models`.
    name : str, optional
    meta : mapping, optional

    Notes
    -----
    Without baryons, sigma at 1e10 Msun/h is 9% higher than with them. Transfer functions take a CMB
    temperature of 2.7255 K when radiation is off.

    It pickles, and all of astropy's formats hold it, ``astropy.model`` included. Import
    `phantom_astro` before reading such a file, so that astropy knows the class. A flat cosmology is
    stored with ``Ode0=None``. astropy writes HTML without units, so a warm cosmology cannot be read
    back from that.

    Distances and ages come from tables built on first use, not from one integral per redshift. They
    differ from astropy's only where its own integration fails: its age is off by 5e-7 at z = 1100,
    and its elliptic-integral distance is 6% wrong for ``LambdaCDM(Om0=1.1, Ode0=-0.1)`` (astropy
    8.0.3, against direct quadrature).

    Examples
    --------
    >>> cosmo = Cosmology(H0=70, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96)
    >>> cosmo.clone(m22=1).scenario
    'FDM'
    """

    # YAML tags and pickles record this path, so it must be the public one.
    __module__ = "phantom_astro.cosmology"

    H0: u.Quantity = check.field(
        "Hubble constant at z=0.", check.hubble_constant, unit=check.HUBBLE_UNIT
    )
    Om0: Floats = check.field("Matter density at z=0.", check.number("positive"))
    Ode0: Floats = check.field(
        "Dark-energy density at z=0.", check.number("finite", optional=True), default=None
    )
    Tcmb0: u.Quantity = check.field(
        "CMB temperature at z=0.", check.temperature, unit=u.K, default=0.0
    )
    Neff: Floats = check.field(
        "Effective neutrino species.", check.number("non-negative"), default=3.046
    )
    m_nu: u.Quantity = check.field(
        "Neutrino masses.", check.neutrino_masses, unit=u.eV, default=None
    )
    Ob0: Floats = check.field("Baryon density at z=0.", check.baryons, default=0.0)
    _: KW_ONLY
    sigma8: Floats = check.field(
        "RMS linear fluctuation in 8 Mpc/h.", check.number("positive", optional=True), default=None
    )
    ns: Floats = check.field(
        "Primordial slope.", check.number("positive", optional=True), default=None
    )
    w0: Floats = check.field(
        "Dark-energy equation of state at z=0.", check.number("finite"), default=-1.0
    )
    wa: Floats = check.field("Its slope with 1 - a.", check.number("finite"), default=0.0)
    wz: Floats = check.field("Its slope with z.", check.number("finite"), default=0.0)
    m22: Floats = check.field("Boson mass in 1e-22 eV.", check.boson_mass, default=None)
    m_wdm: u.Quantity = check.field(
        "Thermal-relic mass.", check.relic_mass, unit=u.keV, default=None
    )
    f_wdm: Floats = check.field(
        "Warm fraction of the dark matter.", check.fraction_of("m_wdm"), default=1.0
    )
    f_fdm: Floats = check.field(
        "Fuzzy fraction of the dark matter.", check.fraction_of("m22"), default=1.0
    )
    growth_model: Any = check.field("Growth solver.", check.growth_model, default="exact")

    parameters = check.ParameterValues()
    #: The names that `from_name` accepts.
    presets: ClassVar[tuple[str, ...]] = tuple(PRESETS)
    #: The growth solvers.
    growth_models: ClassVar[Registry] = GROWTH_MODELS
    #: () for one cosmology; for a batch from `vary`, the shape that its parameters broadcast to.
    shape: ClassVar[tuple[int, ...]] = ()

    # What `CosmologyBatch` replaces. That class enters itself here, since it builds on this one.
    _batch_class: ClassVar[Any]
    _columns: ClassVar[Mapping[str, FloatArray]] = MappingProxyType({})
    _varied: ClassVar[frozenset[str]] = frozenset()
    _has_one_scenario: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        others = self.Om0 + (self.Ogamma0 + self.Onu0 if self.Tcmb0.value else 0.0)
        state = self.__dict__
        state["_stays_flat"] = self.Ode0 is None
        if self.Ode0 is None:
            state["Ode0"] = float(1 - others)
        curvature = float(1 - others - self.Ode0)
        # Rounding in, say, 1 - 0.3 - 0.7 is not curvature.
        state["Ok0"] = curvature if abs(curvature) > 1e-12 else 0.0
        if self.Ok0 < 0 or self.Ode0 < 0:
            self._check_big_bang()
        if self.growth_model != "exact":
            self._background.growth(0.0)

    def _check_big_bang(self) -> None:
        z = np.expm1(np.linspace(0, 7, 701))
        with np.errstate(over="ignore"):
            stalled = self._background.e2(z) <= 0
        if np.any(stalled):
            raise InputError(
                f"With Om0 = {self.Om0:g} and Ode0 = {self.Ode0:g}, H^2 turns negative at "
                f"z = {z[stalled][0]:.2f}: this universe has no big bang. Change Om0 or Ode0."
            )

    @classmethod
    def from_name(cls, name: str, /, **changes: Any) -> Self:
        """One of the `presets`: flat, without radiation, and with neutrinos counted in Om0.

        They are the 25 of the PHANTOM paper: the Planck 2013, 2015 and 2018 and the WMAP 1 to 9
        results (with "-only" and "-ml" variants), "UCHUU", "illustris", "bolshoi",
        "Planck-multidark", "millennium" and "EdS". "Planck-multidark" has the paper's rounded
        numbers, also under colossus's name "multidark-planck".

        Adding `m_nu` to a preset counts the neutrinos twice, and so warns unless you give `Om0`
        too.

        Parameters
        ----------
        name : str
            Such as "Planck18", in any case.
        **changes
            Parameters to set or replace, as in `clone`.

        Returns
        -------
        Cosmology
            With any `changes` applied.
        """
        return cls(**preset_arguments(name)).clone(**changes)

    @classmethod
    def from_astropy(cls, cosmo: FLRW, /, **changes: Any) -> Self:
        """The same background as any of astropy's FLRW cosmologies.

        Parameters
        ----------
        cosmo : astropy.cosmology.FLRW
            Its ``meta`` supplies sigma8 and ns (or n), if it has them. Om0 keeps astropy's
            meaning, and so excludes massive neutrinos.
        **changes
            Parameters to set or replace, such as ``sigma8=0.8, ns=0.96``.

        Returns
        -------
        Cosmology
            With any `changes` applied.
        """
        if isinstance(cosmo, cls):
            return cosmo.clone(**changes)
        if not isinstance(cosmo, FLRW):
            raise InputError(
                f"cosmo must be a Cosmology or an astropy FLRW, but got {cosmo!r}. "
                "For a preset, use Cosmology.from_name('Planck18')."
            )
        ours = cls(**astropy_arguments(cosmo))
        check_same_expansion(ours, cosmo)
        if set(changes) <= {"sigma8", "ns"}:
            changes.setdefault("name", ours.name)
        return ours.clone(**changes)

    def clone(
        self,
        *,
        meta: Mapping[str, object] | None = None,
        to_nonflat: bool = False,
        **changes: Any,
    ) -> Self:
        """A copy with some parameters changed.

        Parameters
        ----------
        meta : mapping, optional
            Entries to add to ``meta``.
        to_nonflat : bool, optional
            Keep Ode0 at its present value, so that other changes alter the curvature. Giving
            Ode0 has the same effect, and ``Ode0=None`` makes the copy flat.
        **changes
            New values, and `name`. A changed copy is otherwise named "... (modified)".

        Returns
        -------
        Cosmology
            The copy.
        """
        if meta is None and not changes and not to_nonflat:
            return self
        values = dict(self.parameters)
        for key in changes:
            if key not in values and key != "name":
                raise unknown_name("cosmological parameter", key, values)
        if to_nonflat:
            values["Ode0"] = self.Ode0
        for mass, fraction in (("m_wdm", "f_wdm"), ("m22", "f_fdm")):
            if changes.get(mass, 0) is None:
                values[fraction] = 1.0
        values |= {"name": self.name, "meta": {**self.meta, **(meta or {})}} | changes
        copy = type(self)(**values)
        if "m_nu" in changes and "Om0" not in changes and copy._m_nu_total and not self._m_nu_total:
            warn_of_double_count(copy)
        if self.name and "name" not in changes and copy._key != self._key:
            object.__setattr__(copy, "name", self.name.removesuffix(" (modified)") + " (modified)")
        return copy

    def vary(self, **changes: ArrayLike | u.Quantity | None) -> "Cosmology":
        """A batch of cosmologies, which differ from this one in the parameters given.

        The arrays broadcast with each other, and with the arguments of every later call: give them
        the shape (n, 1) to get one row of results for each cosmology. The batch has the methods of
        a cosmology, and `PowerSpectrum`, `MassFunction`, `HaloBias`, `Concentration`,
        `SubhaloMassFunction`, `CoreHaloRelation` and `Halo` accept it in place of one.

        Parameters
        ----------
        **changes : array_like or Quantity
            New values, as in `clone`. All but `m_nu` and `growth_model` may be arrays.

        Returns
        -------
        Cosmology
            Its `shape` is that of the arrays. If there are none, it is an ordinary clone.

        Examples
        --------
        >>> many = Cosmology.from_name("Planck18").vary(Om0=[[0.25], [0.30], [0.35]])
        >>> many.comoving_distance([0.5, 1.0]).shape
        (3, 2)
        """
        return self._batch_class._checked(self, changes)

    @property
    def is_flat(self) -> bool:
        """Whether space has no curvature."""
        return bool(self.Ok0 == 0)

    @property
    def scenario(self) -> str:
        """The dark matter: "CDM", "WDM", "FDM", "mixed" (cold plus warm) or "mixed_fdm"."""
        if self.m22 is not None and self.f_fdm:
            return "FDM" if self.f_fdm == 1 else "mixed_fdm"
        if self.m_wdm is None or self.f_wdm == 0:
            return "CDM"
        return "WDM" if self.f_wdm == 1 else "mixed"

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite for these parameters and the growth solver."""
        source = self.meta.get("reference")
        solver = () if self.growth_model == "exact" else GROWTH_MODELS[self.growth_model].references
        return merge_references([source] if isinstance(source, str) else [], solver)

    def growth_factor(self, z: ArrayLike) -> Floats:
        """The linear growth factor D(z), with D(0) = 1.

        By default it is the growing solution of ``D'' + (2 + dln H/dln a) D' = 3/2 Om(a) D``,
        with primes for d/dln a (Peebles 1980). Radiation, neutrinos and dark energy do not cluster.

        Where dark energy dominates the early universe (w0 + wa >= 0, or wz > 0) there is no growing
        mode to start from. The growth factor is then an error, though distances still work.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return plain(elementwise(self._background.growth, to_redshift(z)))

    def growth_rate(self, z: ArrayLike) -> Floats:
        """The linear growth rate f = dln D/dln a.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        return plain(elementwise(self._background.growth_rate, to_redshift(z)))

    def collapse_threshold(self, z: ArrayLike) -> Floats:
        """The linear overdensity at spherical collapse, 1.68647 Om(z)^p.

        p is 0.0055, or 0.0185 without dark energy (Navarro, Frenk & White 1997).

        With both curvature and dark energy it keeps the flat case's p, where colossus makes no
        correction for Om.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        float or ndarray
            delta_c, dimensionless, at the time of collapse (not divided by the growth factor).
        """
        return plain(elementwise(self._background.delta_c, to_redshift(z)))

    def virial_overdensity(self, z: ArrayLike) -> Floats:
        """The virial density over the critical density (Bryan & Norman 1998, flat case).

        As in colossus, that fit serves every cosmology, and defines the mass "vir". For Om0 = 0.3
        without dark energy it gives 101, where their fit for an open universe gives 120.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        float or ndarray
            Dimensionless; 178 where matter dominates.
        """
        return plain(elementwise(self._background.delta_vir, to_redshift(z)))

    def matter_density(self, z: ArrayLike) -> u.Quantity:
        """The mean physical density of matter, Om0 rho_crit(0) (1+z)^3, in Msun/kpc^3.

        Parameters
        ----------
        z : array_like
            Redshift.

        Returns
        -------
        Quantity
            In physical Msun/kpc^3.
        """
        return with_unit(elementwise(self._background.rho_m, to_redshift(z)), DENSITY)

    def critical_surface_density(
        self, z_lens: ArrayLike, z_source: ArrayLike, *, comoving: bool = False
    ) -> u.Quantity:
        """Lensing's critical surface density c^2 D_s / (4 pi G D_l D_ls), in Msun/kpc^2.

        Parameters
        ----------
        z_lens, z_source : array_like
            A source at or before the lens gives infinity.
        comoving : bool, optional
            Per comoving area, which is lower by (1 + z_lens)^2.

        Returns
        -------
        Quantity
            In Msun/kpc^2, physical unless `comoving`.
        """
        z_lens, z_source = to_redshift(z_lens, "z_lens"), to_redshift(z_source, "z_source")
        common_shape(z_lens=z_lens, z_source=z_source)

        def kernel(z_lens: Floats, z_source: Floats) -> Floats:
            inverse = self._background.inverse_sigma_crit(z_lens, z_source)
            return 1 / (inverse * (1 + z_lens) ** 2 if comoving else inverse)

        with np.errstate(divide="ignore"):
            return with_unit(elementwise(kernel, z_lens, z_source), SURFACE_DENSITY)

    @cached_property
    def _background(self) -> Background:
        temperature = float(self.Tcmb0.value)
        photons = float(self.Ogamma0) if temperature else 0.0
        fields = background_fields(self, temperature, photons, self.Ode0, self.Ok0)
        return shared_background(*fields)

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        """The physics, without the name, for comparing and for memo keys."""
        masses = None if self.m_nu is None else tuple(self.m_nu.value.tolist())
        return (
            *(self.h, self.Om0, self.Ode0, float(self.Tcmb0.value), self.Neff, masses, self.Ob0),
            *(self.sigma8, self.ns, self.w0, self.wa, self.wz, self.growth_model),
            *(self.m22, self._m_wdm_kev, self.f_wdm, self.f_fdm),
        )

    @property
    def _m_wdm_kev(self) -> Any:
        return None if self.m_wdm is None else float(self.m_wdm.value)

    @property
    def _m_nu_total(self) -> float:
        return 0.0 if self.m_nu is None else float(self.m_nu.value.sum())

    @property
    def _t_cmb(self) -> Floats:
        return float(self.Tcmb0.value) or T_CMB

    @property
    def _cdm(self) -> "Cosmology":
        return self if self.m22 is None and self.m_wdm is None else self._cold_twin

    @cached_property
    def _cold_twin(self) -> "Cosmology":
        return self.clone(m22=None, m_wdm=None)

    def _need(self, name: str) -> Floats:
        if (value := getattr(self, name)) is None:
            # Whoever lacks these usually has astropy's default of no baryons, too.
            baryons = "" if self.Ob0 else ", Ob0=0.049"
            raise InputError(
                f"This needs {name}, which the cosmology lacks. Supply it, as in "
                f"Cosmology.from_astropy(cosmo, sigma8=0.81, ns=0.96{baryons}), which takes any "
                "cosmology." + (" Without Ob0 the spectrum has no baryons." if baryons else "")
            )
        return float(value)

    def _for_scenario(self, scenario: str, user: str) -> tuple["Cosmology", list[str]]:
        """The cosmology for a model of `scenario`, and a warning if a mass had to be assumed."""
        if scenario not in ("WDM", "FDM") or scenario == self.scenario:
            return self, []
        if self.scenario == "CDM":
            if scenario == "FDM":
                fallback, setting = self.clone(m_wdm=None, m22=1.0, f_fdm=1.0), "m22=1"
            else:
                fallback = self.clone(m22=None, m_wdm=3 * u.keV, f_wdm=1.0)
                setting = "m_wdm=3 * u.keV"
            return fallback, [
                f"{MASS_ASSUMED} {user} is for {scenario}, so {setting} is assumed. "
                f"Choose the mass with cosmo.clone({setting})."
            ]
        if (scenario, self.scenario) == ("WDM", "mixed"):
            return self, [f"Only part of the dark matter is warm, but {user} is for pure WDM."]
        if (scenario, self.scenario) == ("FDM", "mixed_fdm"):
            return self, [
                f"Only the part f_fdm of the dark matter is fuzzy, but {user} is for pure FDM."
            ]
        raise InputError(
            f"The cosmology is {self.scenario}, but {user} is for {scenario}. Choose a model for "
            f"{self.scenario}, or change m22 and m_wdm with cosmo.clone."
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Cosmology) or type(other) is not type(self):
            return NotImplemented
        same_kind = self.name == other.name and self._stays_flat == other._stays_flat
        return bool(same_kind and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), {**self.parameters, "name": self.name, "meta": self.meta})

    def __repr__(self) -> str:
        shown = [] if self.name is None else [f"name={self.name!r}"]
        declared = type(self).parameters
        for key, value in self.parameters.items():
            bare = getattr(value, "value", value)
            if np.ndim(bare) or bare != declared[key].default:
                shown.append(f"{key}={value!r}" if isinstance(value, str) else f"{key}={value}")
        return f"{type(self).__name__}({', '.join(shown)})"

    __str__ = __repr__


def background_fields(
    cosmo: Cosmology, temperature: Floats, photons: Floats, vacuum: Floats, curvature: Floats
) -> tuple[Any, ...]:
    """The arguments of `Background`, given the CMB's temperature in K and three densities."""
    masses = [] if cosmo.m_nu is None else [m for m in cosmo.m_nu.value.tolist() if m > 0]
    neutrinos = photons * _NEUTRINO_TO_PHOTON * cosmo.Neff
    each = neutrinos / len(cosmo.m_nu) if masses else 0.0
    return (
        *(cosmo.h, cosmo.Om0, vacuum, curvature),
        photons + neutrinos - each * len(masses),
        each,
        tuple(m / (_NEUTRINO_EV_PER_K * temperature) for m in masses),
        *(cosmo.w0, cosmo.wa, cosmo.wz, GROWTH_MODELS[cosmo.growth_model]),
    )


# astropy caches the parent's signature, and its readers would refuse our parameters.
Cosmology.__signature__ = None
Cosmology.__signature__ = inspect.Signature(
    [
        check.with_plain_default(argument)
        for argument in inspect.signature(Cosmology).parameters.values()
    ]
)


register_formats(Cosmology)


def _rebuild(cls: type[Cosmology], arguments: dict[str, Any]) -> Cosmology:
    return cls(**arguments)


def as_cosmology(cosmo: object) -> Cosmology:
    """`cosmology_of`, for code that takes a single cosmology: it refuses a batch."""
    if (cosmo := cosmology_of(cosmo)).shape:
        raise InputError(
            f"This takes one cosmology, but got a batch of shape {cosmo.shape}. Loop over "
            "cosmo.clone(...). To free a parameter in a fit, give it a prior in parameters={...}."
        )
    return cosmo


def cosmology_of(cosmo: object) -> Cosmology:
    """A `Cosmology` or a batch from one, from an astropy FLRW, or from what holds one."""
    if not isinstance(cosmo, FLRW):
        cosmo = getattr(cosmo, "cosmo", cosmo)
    return cosmo if isinstance(cosmo, Cosmology) else Cosmology.from_astropy(cosmo)
