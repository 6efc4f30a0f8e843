"""The `Halo` class: masses, redshifts and concentrations, with units and checks.

The radius follows from M = (4 pi / 3) R^3 times the density of the mass definition. The work on
floats is done by `_haloes`, and that of building a profile by `_recipe`.
"""

import math
from collections.abc import Callable
from typing import Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import Floats, common_shape, kept, owned, plain, to_redshift, to_value, with_unit
from .._constants import DENSITY, GYR_PER_KPC_KMS, KM_S, G
from .._frozen import Frozen
from .._numerics.chunks import elementwise, in_chunks
from .._numerics.roots import bracketed_root
from .._registry import distinct, merge_references, warn_once
from ..cosmology._api import Cosmology, MassDefinition, batch_axes, cosmology_of, unless_batch
from ..exceptions import InputError
from ..linear._api import CosmologyLike, spectrum_of
from ..profiles import Profile
from ..profiles._api import core_density, core_mass
from ..relations import Concentration, CoreHaloRelation
from ._haloes import VIRIAL, HaloBatch
from ._ingredients import (
    as_source,
    bound_relation,
    core_halo_relation,
    given_concentration,
    spherical_definition,
)
from ._parametrisations.fuzzy import core_radius, mass_with_core
from ._recipe import ProfileRecipe, option_defaults, profile_class


class Halo(Frozen):
    """A dark-matter halo, or an array of them: a mass, a redshift and a concentration.

    Parameters
    ----------
    M : Quantity
        Mass inside the overdensity `mdef`.
    z : array_like, optional
    cosmo : Cosmology or PowerSpectrum
        Any astropy FLRW will do, as long as nothing needs its power spectrum.
    mdef : str, optional
        A spherical overdensity, such as "200c", "500m" or "vir".
    concentration : array_like, str or Concentration, optional
        The radius over the NFW scale radius, or the model that gives it. The default is the model
        for the cosmology's dark matter.
    core_halo : str or CoreHaloRelation, optional
        The relation that gives a fuzzy halo its core; by default "schive14".

    Notes
    -----
    `M`, `z`, `concentration` and a batch of cosmologies broadcast. Lengths are physical. Whatever
    needs a density profile (`to_mdef`, `v_max`, the virial mass behind a core) takes it to be NFW.

    Examples
    --------
    >>> cosmo = Cosmology.from_name("Planck18")
    >>> halo = Halo(1e14 * u.Msun, z=0.3, cosmo=cosmo, concentration=5)
    >>> round(halo.to_mdef("200m").concentration, 1)
    6.8
    """

    cosmo: Cosmology
    mdef: str
    _source: CosmologyLike
    _definition: MassDefinition
    _mass: Floats
    _z: Floats
    _c: Floats
    _core_halo: CoreHaloRelation | None
    _references: tuple[str, ...]

    def __init__(
        self,
        M: u.Quantity,
        z: ArrayLike = 0.0,
        *,
        cosmo: CosmologyLike,
        mdef: str = "200c",
        concentration: ArrayLike | str | Concentration | None = None,
        core_halo: str | CoreHaloRelation | None = None,
    ) -> None:
        mass, concentration = self._begin(M, u.Msun, "M", z, cosmo, mdef, concentration, core_halo)
        self._finish(mass, concentration)

    @classmethod
    def from_radius(
        cls,
        radius: u.Quantity,
        z: ArrayLike = 0.0,
        *,
        cosmo: CosmologyLike,
        mdef: str = "200c",
        concentration: ArrayLike | str | Concentration | None = None,
        core_halo: str | CoreHaloRelation | None = None,
    ) -> Self:
        """The halo with this physical radius.

        Parameters
        ----------
        radius : Quantity
            Physical radius of the overdensity `mdef`.
        z, cosmo, mdef, concentration, core_halo
            As for `Halo`.

        Returns
        -------
        Halo
            Its mass is what `mdef` puts inside that radius.
        """
        halo = cls.__new__(cls)
        radius, c = halo._begin(radius, u.kpc, "radius", z, cosmo, mdef, concentration, core_halo)
        return halo._finish(halo._definition.mass(radius, halo.cosmo._background, halo._z), c)

    @classmethod
    def from_v_max(
        cls,
        v_max: u.Quantity,
        z: ArrayLike = 0.0,
        *,
        cosmo: CosmologyLike,
        mdef: str = "200c",
        concentration: ArrayLike | str | Concentration | None = None,
        core_halo: str | CoreHaloRelation | None = None,
    ) -> Self:
        """The halo whose NFW profile peaks at this circular velocity.

        Parameters
        ----------
        v_max : Quantity
            Highest circular velocity.
        z, cosmo, mdef, concentration, core_halo
            As for `Halo`.

        Returns
        -------
        Halo
            Its mass is the one that, with its concentration, gives `v_max`.
        """
        halo = cls.__new__(cls)
        v_max, c = halo._begin(v_max, KM_S, "v_max", z, cosmo, mdef, concentration, core_halo)

        def solve(v_max: Floats, z: Floats, c: Floats) -> Floats:
            part = halo._like(1.0, None, z)
            # A halo is heaviest if its velocity peaks just at its radius.
            heaviest = (v_max / part._velocity(1.0)) ** 3
            return part._solve(lambda haloes: haloes.v_max**3, v_max**3, heaviest, 1e-3, 1.001, c)

        mass = unless_batch(halo.cosmo, elementwise)(solve, v_max, halo._z, c)
        return halo._finish(halo._found(mass, v_max, "v_max", "km/s"), c)

    @classmethod
    def from_core_radius(
        cls,
        r_c: u.Quantity,
        z: ArrayLike = 0.0,
        *,
        cosmo: CosmologyLike,
        mdef: str = "200c",
        concentration: ArrayLike | str | Concentration | None = None,
        core_halo: str | CoreHaloRelation | None = None,
    ) -> Self:
        """The fuzzy halo with this physical core radius.

        Parameters
        ----------
        r_c : Quantity
            Where the soliton's density has halved.
        z, cosmo, mdef, concentration, core_halo
            As for `Halo`.

        Returns
        -------
        Halo
            Its mass is the one for which the core-halo relation gives `r_c`.
        """
        halo = cls.__new__(cls)
        r_c, c = halo._begin(r_c, u.kpc, "r_c", z, cosmo, mdef, concentration, core_halo)
        relation = halo._core_relation
        if relation._needs_concentration:
            like = HaloBatch(None, _required(c), halo._z, halo._definition, halo._source)
            mass = halo._found(mass_with_core(r_c, relation, like), r_c, "r_c", "kpc")
            return halo._finish(mass, c, relation._warnings(mass, halo._z))
        mass = virial = relation._halo_mass(r_c, halo._z)
        if halo._definition != VIRIAL:
            # In an NFW profile the mass changes less than the overdensity squared.
            spread = halo._definition.density(halo.cosmo._background, halo._z)
            spread = spread / VIRIAL.density(halo.cosmo._background, halo._z)
            spread = 1.001 * np.maximum(spread, 1 / spread) ** 2
            mass = halo._solve(lambda x: x.virial_mass, virial, virial, 1 / spread, spread, c)
        warnings = relation._warnings(virial, halo._z)
        return halo._finish(halo._found(mass, r_c, "r_c", "kpc"), c, warnings)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of haloes; () for one halo."""
        return np.shape(self._mass)

    @property
    def z(self) -> Floats:
        """The redshift, as it was given."""
        return plain(self._z)

    @property
    def mass(self) -> u.Quantity:
        """The mass inside `radius`, in Msun."""
        return with_unit(self._mass, u.Msun)

    @property
    def radius(self) -> u.Quantity:
        """The physical radius, in kpc, inside which the mean density is that of `mdef`."""
        return with_unit(self._each(lambda haloes: haloes.radius, needs_c=False), u.kpc)

    @property
    def concentration(self) -> Floats:
        """The radius over the NFW scale radius."""
        return plain(np.broadcast_to(self._concentration, self.shape))

    @property
    def scale_radius(self) -> u.Quantity:
        """The NFW scale radius, in physical kpc."""
        return with_unit(self._each(lambda haloes: haloes.radius / haloes.concentration), u.kpc)

    @property
    def velocity(self) -> u.Quantity:
        """The circular velocity at `radius`, sqrt(G M / R), in km/s."""
        return with_unit(self._velocity(self._mass), KM_S)

    @property
    def dynamical_time(self) -> u.Quantity:
        """The crossing time 2 R / V, in Gyr, which depends only on `mdef` and redshift."""

        def crossing(z: Floats) -> Floats:
            density = self._definition.density(self.cosmo._background, z)
            return GYR_PER_KPC_KMS * np.sqrt(3 / (math.pi * G * density))

        chunked = unless_batch(self.cosmo, elementwise)
        return with_unit(np.full(self.shape, chunked(crossing, self._z)), u.Gyr)

    @property
    def v_max(self) -> u.Quantity:
        """The highest circular velocity of the NFW profile, in km/s."""
        return with_unit(self._each(lambda haloes: haloes.v_max), KM_S)

    @property
    def r_vmax(self) -> u.Quantity:
        """The physical radius of `v_max`, in kpc."""
        return with_unit(self._each(lambda haloes: haloes.nfw._peak()), u.kpc)

    @property
    def peak_height(self) -> Floats:
        """1.68647 / sigma(M, z), with the cosmology's own, possibly suppressed, spectrum."""
        warnings: list[str] = []
        haloes = self._haloes(warnings, needs_c=False)
        nu = haloes.peak_height(self._mass, spectrum_of(self._source))
        warn_once(warnings)
        return plain(nu)

    @property
    def core_radius(self) -> u.Quantity:
        """The physical radius, in kpc, at which the soliton's density has halved."""
        return with_unit(self._core_radius(), u.kpc)

    @property
    def core_mass(self) -> u.Quantity:
        """The mass inside `core_radius`, in Msun."""
        return with_unit(core_mass(self._core_radius(), self._core_relation.cosmo.m22), u.Msun)

    @property
    def core_density(self) -> u.Quantity:
        """The soliton's central density, in physical Msun/kpc^3."""
        return with_unit(core_density(self._core_radius(), self._core_relation.cosmo.m22), DENSITY)

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite for the concentration and, in fuzzy dark matter, the core."""
        fuzzy = self._core_halo is not None or self.cosmo.scenario == "FDM"
        return merge_references(self._references, self._core_relation.references if fuzzy else ())

    def to_mdef(self, mdef: str) -> Self:
        """The same NFW halo, with the mass and concentration of another overdensity.

        Parameters
        ----------
        mdef : str
            A spherical overdensity, such as "500c" or "vir".

        Returns
        -------
        Halo
            A new halo, in `mdef`.
        """
        definition = spherical_definition(mdef)
        if definition == self._definition:
            return self
        mass, concentration = self._haloes().converted(definition)
        halo = self._like(kept(mass), kept(concentration), self._z)
        halo._set(mdef=definition.name, _definition=definition)
        return halo

    def profile(self, model: str | type[Profile] | None = None, **options: Any) -> Profile:
        """The halo's density profile, which knows the cosmology and so accepts h units.

        The scale radius is `scale_radius`, and the profile encloses `mass` at `radius`, except as
        noted below.

        Parameters
        ----------
        model : str or type, optional
            A key of `Profile.models`, or a subclass of `Profile`. The default is "nfw", or
            "soliton_nfw" in fuzzy dark matter.
        **options
            The parameters that the halo does not fix, such as `gamma` for "gnfw"; they broadcast
            with the halo. Some profiles have more:

            - "einasto": `alpha`, by default from the peak height.
            - "dk14": `accretion_rate` selects by it as well as by mass; ``outer=False`` drops the
              outer term, whose mass otherwise counts towards `mass`.
            - "tnfw": `r_t`, by default `radius`.
            - "corenfw": `r_c` or the stars' `effective_radius`; `n` or the time of star
              formation `t_sf`, by default 14 Gyr.
            - "dc14": `stellar_mass` or `log_stellar_fraction`, which also set the scale radius.
            - "sidm": `cross_section` per mass, with a velocity scale `w` and an `age`, by default
              the time since formation; or `tau`.
            - "tnfw", "corenfw", "sidm": ``conserve_mass=False`` starts from the halo's NFW profile
              and does not scale the result to `mass`.
            - "soliton", "ground_state": the core alone, from `core_halo` or a given `r_c`.
            - "soliton_nfw": that core inside the halo's NFW profile, which changes the mass
              slightly. With `junction`, in core radii, the NFW part is instead solved to meet the
              core there and to keep `mass`.

        Returns
        -------
        Profile
            Its parameters are arrays if the halo's are.

        Notes
        -----
        The default `alpha` of "einasto" and "dk14" is 0.155 + 0.0095 nu^2 at the virial mass (Gao
        et al. 2008). It stops at 0.3, where colossus has no cap. Both take nu from the unsuppressed
        spectrum, and warn in warm or fuzzy dark matter.

        For "dk14" selected by mass, (beta, gamma) = (4, 8) and r_t / R200m = 1.9 - 0.18 nu200m.
        With an accretion rate Gamma they are (6, 4) and 0.43 (1 + 0.92 Om(z)) (1 + 2.18 exp(-Gamma
        / 1.91)), as in colossus. The outer term has b_e = 1 and s_e = 1.5. R200m is the profile's
        own; for another `mdef` it is solved for, which takes about five times as long.

        The core of "corenfw" is 1.75 effective radii. The stellar fraction of "dc14" is of the
        virial mass, and the concentration that of the halo without baryons, which the model
        contracts. The default age of "sidm" is from the formation redshift of Correa et al. 2015, a
        fit for haloes at z = 0, so give `age` for earlier ones.
        """
        known = option_defaults(*profile_class(model, self.cosmo))
        if options.get("core_halo") is None and "core_halo" in known:
            options["core_halo"] = self._core_halo
        recipe = ProfileRecipe(model, self._source, self._definition, **options)
        profile, warnings = recipe.checked(
            self._mass, self._concentration, self._z, self._references
        )
        warn_once(warnings)
        return profile

    def __repr__(self) -> str:
        def shown(values: Floats) -> str:
            if not np.size(values):
                return "none"
            low, high = np.min(values), np.max(values)
            return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"

        parts = [f"M{self.mdef} = {shown(self._mass)} Msun", f"z = {shown(self._z)}"]
        parts += [] if self._c is None else [f"c = {shown(self._c)}"]
        parts += [f"shape {self.shape}"] if self.shape else []
        return f"<Halo {', '.join(parts)}, {self.cosmo.scenario} cosmology>"

    def _begin(
        self,
        value: u.Quantity,
        unit: u.UnitBase,
        name: str,
        z: ArrayLike,
        cosmo: CosmologyLike,
        mdef: str,
        concentration: ArrayLike | str | Concentration | None,
        core_halo: str | CoreHaloRelation | None,
    ) -> tuple[Floats, Any]:
        """Set all but mass and concentration; return `value`, and floats or a model for c."""
        source, definition = as_source(cosmo), spherical_definition(mdef)
        cosmo = cosmology_of(source)
        value, z = to_value(value, unit, name, h=cosmo._background.h), to_redshift(z)
        if concentration is None and source is cosmo and (cosmo.sigma8 is None or cosmo.ns is None):
            pass  # What needs no concentration still works; the rest says what is missing.
        elif concentration is None or isinstance(concentration, str | Concentration):
            concentration = bound_relation(Concentration, concentration, source, definition)
        else:
            concentration = given_concentration(concentration)
        common_shape(
            **{name: value},
            z=z,
            concentration=None if isinstance(concentration, Concentration) else concentration,
            **batch_axes(cosmo),
        )
        relation = None if core_halo is None else core_halo_relation(core_halo, source)
        self._set(cosmo=cosmo, mdef=definition.name, _source=source, _definition=definition)
        self._set(_z=owned(z), _core_halo=relation)
        return value, concentration

    def _finish(self, mass: Floats, concentration: Any, warnings: list[str] | None = None) -> Self:
        warnings = list(warnings or ())
        references: tuple[str, ...] = ()
        if isinstance(model := concentration, Concentration):
            concentration, noted = model._assess(mass, self._z)
            warnings, references = warnings + noted, model.references
        shape = common_shape(
            M=mass, z=self._z, concentration=concentration, **batch_axes(self.cosmo)
        )
        self._set(
            _mass=owned(np.broadcast_to(mass, shape)),
            _c=None if concentration is None else owned(concentration),
            _references=references,
        )
        warn_once(warnings)
        return self

    def _like(self, mass: Floats, concentration: Floats | None, z: Floats) -> Self:
        """Other haloes with the same cosmology and models, neither checked nor copied."""
        halo = type(self).__new__(type(self))
        halo._set(**self.__getstate__() | {"_mass": mass, "_c": concentration, "_z": z})
        return halo

    @property
    def _concentration(self) -> Floats:
        return _required(self._c)

    @property
    def _core_relation(self) -> CoreHaloRelation:
        return core_halo_relation(self._core_halo, self._source)

    def _haloes(self, warnings: list[str] | None = None, needs_c: bool = True) -> HaloBatch:
        concentration = self._concentration if needs_c else None
        return HaloBatch(
            self._mass, concentration, self._z, self._definition, self._source, warnings
        )

    def _each(self, quantity: Callable[[HaloBatch], Floats], needs_c: bool = True) -> Floats:
        def kernel(mass: Floats, concentration: Floats, z: Floats) -> Floats:
            return quantity(HaloBatch(mass, concentration, z, self._definition, self._source))

        chunked = unless_batch(self.cosmo, in_chunks)
        return chunked(kernel, self._mass, self._concentration if needs_c else 1.0, self._z)

    def _velocity(self, mass: Floats) -> Floats:
        radius, background = self._definition.radius, self.cosmo._background
        chunked = unless_batch(self.cosmo, elementwise)
        return chunked(lambda m, z: np.sqrt(G * m / radius(m, background, z)), mass, self._z)

    def _core_radius(self) -> Floats:
        warnings: list[str] = []
        relation, needs_c = self._core_relation, self._definition != VIRIAL or self._c is not None

        def kernel(mass: Floats, c: Floats, z: Floats) -> Floats:
            return core_radius(self._like(mass, c, z)._haloes(warnings, needs_c), relation)

        r_c = unless_batch(self.cosmo, elementwise)(kernel, self._mass, self._c, self._z)
        warn_once(distinct(warnings))
        return r_c

    def _solve(
        self,
        quantity: Callable[[HaloBatch], Floats],
        target: Floats,
        guess: Floats,
        low: Floats,
        high: Floats,
        concentration: Any,
    ) -> Floats:
        """The mass, between low and high times `guess`, at which `quantity` is `target`, or NaN.

        At fixed concentration `quantity` must be proportional to the mass.
        """

        def ratio(mass: Floats, c: Floats, z: Floats, target: Floats) -> Floats:
            return quantity(HaloBatch(mass, c, z, self._definition, self._source)) / target

        def search(target: Floats, low: Floats, high: Floats, z: Floats) -> Floats:
            def residual(ln_m: Floats) -> Floats:
                mass = np.exp(ln_m)
                return np.log(ratio(mass, concentration._evaluate(mass, z), z, target))

            return np.exp(bracketed_root(residual, np.log(low), np.log(high), 1e-12))

        chunked = unless_batch(self.cosmo, in_chunks)
        with np.errstate(all="ignore"):
            if isinstance(concentration, Concentration):
                return chunked(search, target, low * guess, high * guess, self._z)
            return guess / chunked(ratio, guess, _required(concentration), self._z, target)

    def _found(self, mass: Floats, given: Floats, name: str, unit: str) -> Floats:
        if np.any(missing := np.isnan(mass)):
            value = np.broadcast_to(given, np.shape(mass))[missing][0]
            raise InputError(
                f"No halo has {name} = {value:.4g} {unit} with this concentration model. "
                "Pass a value as the concentration, or another model."
            )
        return mass


def _required(concentration: Floats) -> Floats:
    if concentration is None:
        raise InputError(
            "This needs the halo's concentration, and the default model needs sigma8 and ns, which "
            "the cosmology lacks. Pass concentration=..., as a value or a model such as 'duffy08', "
            "or use Cosmology.from_astropy(cosmo, sigma8=0.81, ns=0.96)."
        )
    return concentration
