"""The `HaloModel` class: the power spectrum and correlations of matter that lies in haloes.

With the mass function n, the bias b, the mean density rho, and the Fourier transform u(k, M) of a
halo's profile, normalised to 1 at k = 0 (Cooray & Sheth 2002, Phys. Rep. 372, 1),

    P(k) = integral of n (M / rho)^2 u^2 dM + P_lin(k) [integral of n b (M / rho) u dM]^2.

The second integral is completed to 1 on large scales, for the matter outside its range of masses.
`_population` does the integrals, and FFTLog turns the result into a correlation function.
"""

import re
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._boundary import (
    FloatArray,
    Floats,
    common_shape,
    extremes,
    plain,
    to_redshift,
    to_scalar,
    to_value,
    with_unit,
)
from .._constants import MPC3, PER_MPC
from .._frozen import Frozen
from .._registry import choose, merge_references, warn_once
from ..cosmology._api import Cosmology, MassDefinition, parse_mdef
from ..exceptions import InputError, MassDefinitionError
from ..halo._api import (
    ProfileRecipe,
    bound_relation,
    given_concentration,
    spherical_definition,
    to_flag,
)
from ..linear import PowerSpectrum
from ..linear._api import R_RANGE, CosmologyLike, K, as_spectrum, fftlog_table
from ..profiles import Profile
from ..relations import Concentration, HaloBias, MassFunction
from ._population import MASS_RANGE, Population

_TERMS = ("total", "one_halo", "two_halo")
#: The wavenumbers, in 1/Mpc, and separations, in Mpc, that the mass integrals resolve.
_LARGEST_K = 1e5
_R_RANGE = (1e-4, R_RANGE[1])


class HaloModel(Frozen):
    """The non-linear clustering of matter, as the sum over its haloes (Cooray & Sheth 2002).

    Parameters
    ----------
    cosmo : Cosmology or PowerSpectrum
        Its dark matter decides the default of each ingredient.
    mass_function : str or MassFunction, optional
    bias : str or HaloBias, optional
    concentration : str, Concentration or float, optional
    profile : str or type, optional
        What `Halo.profile` accepts; by default "nfw", or "soliton_nfw" for fuzzy dark
        matter. It is cut off at the halo's radius.
    mdef : str, optional
        The overdensity that all ingredients share. By default it is that of an ingredient given
        as an object, else the only one that the mass function or the bias has, else "200m".
    allow_fof : bool, optional
        Accept a mass function or bias for friends-of-friends haloes, such as "st", and take their
        masses to be those of `mdef`, as the classic halo model does.
    mass_range : Quantity, optional
        The lightest and heaviest halo. By default all haloes from 1 to 1e17 Msun count.
    **options
        The profile's options, as in `Halo.profile`.

    Notes
    -----
    With n = dn/dM, the mean density rho and the profile's normalised transform u(k, M)::

        P_1h = int dM n (M / rho)^2 u^2
        P_2h = P_lin I^2,    I = int dM n b (M / rho) u + A u_0

    A makes I = 1 on large scales. In CDM it stands for lighter haloes, and u_0 is that of the
    lightest; otherwise it stands for matter in no halo, and u_0 = 1.

    The result typically lies 20 to 30% below simulations near k = 1 h/Mpc. It overstates the
    power that warm dark matter removes, several times over at k = 1 to 3 h/Mpc.

    The halo-matter correlation is rho_halo(r) / rho plus b(M) times the transform of I P_lin.
    Correlation functions come by FFTLog, except for that first term, which drops to zero at the
    halo's radius.

    Examples
    --------
    >>> model = HaloModel(Cosmology.from_name("Planck18"))
    >>> print(f"{model(1 / u.Mpc, z=0):.1e}")
    7.7e+02 Mpc3
    """

    cosmo: Cosmology
    spectrum: PowerSpectrum
    mass_function: MassFunction
    bias: HaloBias
    concentration: Concentration | float
    profile: str
    mdef: str
    _definition: MassDefinition
    _recipe: ProfileRecipe
    _mass_range: tuple[float, float] | None

    def __init__(
        self,
        cosmo: CosmologyLike,
        *,
        mass_function: str | MassFunction | None = None,
        bias: str | HaloBias | None = None,
        concentration: ArrayLike | str | Concentration | None = None,
        profile: str | type[Profile] | None = None,
        mdef: str | None = None,
        allow_fof: bool = False,
        mass_range: u.Quantity | None = None,
        **options: object,
    ) -> None:
        spectrum = as_spectrum(cosmo)
        cosmo, allow_fof = spectrum.cosmo, to_flag(allow_fof, "allow_fof")
        definition = spherical_definition(mdef or _implied_mdef(mass_function, bias, concentration))
        if concentration is None or isinstance(concentration, str | Concentration):
            concentration = bound_relation(Concentration, concentration, spectrum, definition)
        else:
            concentration = to_scalar(given_concentration(concentration), "concentration")
        recipe = ProfileRecipe(profile, spectrum, definition, **options)
        recipe.require_whole_halo("the halo model")
        self._set(
            cosmo=cosmo,
            spectrum=spectrum,
            mass_function=_statistic(MassFunction, mass_function, spectrum, definition, allow_fof),
            bias=_statistic(HaloBias, bias, spectrum, definition, allow_fof),
            concentration=concentration,
            profile=recipe.key,
            mdef=definition.name,
            _definition=definition,
            _recipe=recipe,
            _mass_range=None if mass_range is None else _mass_limits(mass_range, cosmo),
        )

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        parts = (self.mass_function, self.bias, self.concentration, self._recipe, self.spectrum)
        return merge_references(
            ["Cooray & Sheth 2002, Phys. Rep. 372, 1"],
            *(getattr(part, "references", ()) for part in parts),
        )

    def __repr__(self) -> str:
        return (
            f"<HaloModel mass_function={self.mass_function.model!r}, bias={self.bias.model!r}, "
            f"concentration={getattr(self.concentration, 'model', self.concentration)!r}, "
            f"profile={self.profile!r}, mdef={self.mdef!r}, {self.cosmo.scenario} cosmology>"
        )

    def __call__(self, k: u.Quantity, z: ArrayLike = 0.0, *, term: str = "total") -> u.Quantity:
        """The matter power spectrum, in comoving Mpc^3.

        Parameters
        ----------
        k : Quantity
            Comoving wavenumber, up to 1e5/Mpc.
        z : array_like
            Each distinct redshift costs one set of mass integrals.
        term : {"total", "one_halo", "two_halo"}

        Returns
        -------
        Quantity
            In comoving Mpc^3.
        """
        k = self._within(k, PER_MPC, "k", (0.0, _LARGEST_K))
        one, two = _selected(term)

        def kernel(haloes: Population, warnings: list[str], k: FloatArray) -> FloatArray:
            one_halo, factor, typical = haloes.integrals(k)
            warnings += self._warnings(haloes, typical)
            if two:
                warnings += self.spectrum._k_warnings(k)
            return one * one_halo + two * self._linear(k, haloes.z) * factor**2

        return with_unit(self._by_redshift(kernel, z, k=k), MPC3)

    def correlation(self, r: u.Quantity, z: ArrayLike = 0.0, *, term: str = "total") -> Floats:
        """The matter correlation function: the power spectrum, transformed by FFTLog.

        Parameters
        ----------
        r : Quantity
            Comoving separation, from 1e-4 to 2000 Mpc.
        z : array_like
        term : {"total", "one_halo", "two_halo"}

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        r = self._within(r, u.Mpc, "r", _R_RANGE)
        one, two = _selected(term)

        def kernel(haloes: Population, warnings: list[str], r: FloatArray) -> FloatArray:
            one_halo, factor = haloes.interpolated(K)
            warnings += self._warnings(haloes, haloes.typical_mass(r))
            if two:
                warnings += self.spectrum._r_warnings(r)
            power = one * one_halo + two * self._linear(K, haloes.z) * factor**2
            return fftlog_table(power)(np.log(r))

        return plain(self._by_redshift(kernel, z, r=r))

    def halo_matter_correlation(
        self, r: u.Quantity, M: u.Quantity, z: ArrayLike = 0.0, *, term: str = "total"
    ) -> Floats:
        """The mean overdensity of matter around haloes of mass `M`.

        The one-halo term is the halo's density over the mean, and zero beyond its radius. The
        two-halo term is the transform of b(M) I(k) P_lin(k), without halo exclusion.

        Parameters
        ----------
        r : Quantity
            Comoving separation, from 1e-4 to 2000 Mpc.
        M : Quantity
            Halo mass in the model's definition.
        z : array_like
        term : {"total", "one_halo", "two_halo"}

        Returns
        -------
        float or ndarray
            Dimensionless.
        """
        r = self._within(r, u.Mpc, "r", _R_RANGE)
        mass = to_value(M, u.Msun, "M", h=self.cosmo._background.h)
        one, two = _selected(term)

        def kernel(
            haloes: Population, warnings: list[str], r: FloatArray, mass: FloatArray
        ) -> FloatArray:
            result = np.zeros(len(r))
            if one:
                result += self._own_overdensity(r, mass, haloes.z, warnings)
            if two:
                bias, noted = self.bias._assess(mass, haloes.z)
                warnings += noted + self._warnings(haloes, haloes.typical_mass(r))
                warnings += self.spectrum._r_warnings(r)
                power = self._linear(K, haloes.z) * haloes.interpolated(K)[1]
                result += bias * fftlog_table(power)(np.log(r))
            return result

        return plain(self._by_redshift(kernel, z, r=r, M=mass))

    def _own_overdensity(
        self, r: FloatArray, mass: FloatArray, z: Floats, warnings: list[str]
    ) -> FloatArray:
        """The one-halo term around haloes, taken in real space, where its edge does not ring."""
        background = self.cosmo._background
        profile, noted = self._recipe.checked(mass, self._concentration_at(mass, z, warnings), z)
        warnings += noted
        radius, edge = 1e3 * r / (1 + z), self._definition.radius(mass, background, z)
        # The composite holds a little more or less than M, which the transform also divides out.
        density = profile._density(np.minimum(radius, edge)) * mass / profile._mass(edge)
        return np.where(radius <= edge, density / background.rho_m(z), 0.0)

    def _by_redshift(
        self, kernel: Callable[..., FloatArray], z: ArrayLike, **values: Floats
    ) -> Floats:
        """Apply `kernel` to the flattened `values` at each distinct redshift, and warn once."""
        z = to_redshift(z)
        shape = common_shape(**values, z=z)
        flat = [np.broadcast_to(array, shape).ravel() for array in values.values()]
        result = np.empty(shape).ravel()
        warnings: list[str] = []
        for redshift, rows in _groups(np.broadcast_to(z, shape).ravel()):
            result[rows] = kernel(self._population(redshift), warnings, *(x[rows] for x in flat))
        warn_once(_first_of_each_kind(warnings))
        return result.reshape(shape)[()]

    @cached_property
    def _population(self) -> Callable[[float], Population]:
        """The haloes at a redshift. The last few are kept, with their tables."""
        return lru_cache(maxsize=16)(partial(Population, self))

    def _within(
        self, value: u.Quantity, unit: u.UnitBase, name: str, limits: tuple[float, float]
    ) -> Floats:
        values = to_value(value, unit, name, h=self.cosmo._background.h)
        low, high = extremes(values)
        if (below := low < limits[0] * (1 - 1e-9)) or high > limits[1] * (1 + 1e-9):
            raise InputError(
                f"{name} = {low if below else high:.3g} {unit} is beyond the halo model, which "
                f"covers {limits[0]:g} to {limits[1]:g} {unit}. Stay within that range."
            )
        return values

    def _linear(self, k: FloatArray, z: Floats) -> FloatArray:
        return np.asarray(self.spectrum._power(k) * self.cosmo._background.growth(z) ** 2)

    def _concentration_at(
        self, mass: FloatArray, z: Floats, warnings: list[str] | None = None
    ) -> FloatArray:
        if isinstance(self.concentration, float):
            return np.full(np.shape(mass), self.concentration)
        if warnings is None:
            return np.asarray(self.concentration._evaluate(mass, z))
        concentration, noted = self.concentration._assess(mass, z)
        warnings += noted
        return np.asarray(concentration)

    def _warnings(self, haloes: Population, typical: FloatArray) -> list[str]:
        """What to warn of. The integrals pass every calibration, so only typical haloes count."""
        mass, z = np.array(extremes(typical)), haloes.z
        warnings = self.mass_function._warnings(mass, z) + self.bias._warnings(mass, z)
        warnings += self._recipe.checked(mass, self._concentration_at(mass, z, warnings), z)[1]
        if haloes.remainder < 0:
            warnings.append(
                f"Weighted by bias, the haloes hold {1 - haloes.remainder:.3g} times all matter, "
                "so the two-halo term is unreliable on small scales. Raise the lower end of "
                "mass_range, or choose a bias that belongs to the mass function."
            )
        return warnings


def _statistic(
    family: Any, given: Any, spectrum: PowerSpectrum, definition: MassDefinition, allow_fof: bool
) -> Any:
    """The mass function or bias, for `definition` or, if that is allowed, for FOF haloes."""
    fitted = family.models[given].mdefs if isinstance(given, str) else (getattr(given, "mdef", ""),)
    if fitted == ("fof",):
        if not allow_fof:
            raise MassDefinitionError(
                f"The {family.models.family} {getattr(given, 'model', given)!r} is for "
                "friends-of-friends haloes, which have no radius. Pass allow_fof=True to take "
                f"their masses as {definition.name!r}, or choose a model for that definition."
            )
        definition = parse_mdef("fof")
    return bound_relation(family, given, spectrum, definition)


def _implied_mdef(
    mass_function: str | MassFunction | None,
    bias: str | HaloBias | None,
    concentration: ArrayLike | str | Concentration | None,
) -> str:
    for part in (mass_function, bias, concentration):
        if isinstance(part, MassFunction | HaloBias | Concentration) and part.mdef != "fof":
            return part.mdef
    for family, part in ((MassFunction, mass_function), (HaloBias, bias)):
        fitted = family.models[part].mdefs if isinstance(part, str) else ()
        if len(fitted) == 1 and fitted[0] != "fof" and not fitted[0].startswith("any "):
            return fitted[0]
    return "200m"


def _mass_limits(mass_range: u.Quantity, cosmo: Cosmology) -> tuple[float, float]:
    limits = np.asarray(to_value(mass_range, u.Msun, "mass_range", h=cosmo._background.h))
    if np.shape(limits) != (2,) or not 1e-6 <= limits[0] < limits[1] <= 10 * MASS_RANGE[1]:
        raise InputError(
            f"mass_range must be two rising masses between 1e-6 and 1e18 Msun, but got "
            f"{mass_range}. Write it as [1e6, 1e17] * u.Msun."
        )
    return float(limits[0]), float(limits[1])


def _selected(term: str) -> tuple[bool, bool]:
    """Whether the one-halo and the two-halo term are wanted."""
    term = choose("term", term, _TERMS)
    return term != "two_halo", term != "one_halo"


def _groups(z: FloatArray) -> Iterator[tuple[float, Any]]:
    """Each distinct redshift, and the indices at which it stands."""
    order = np.argsort(z, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(z[order])) + 1):
        if rows.size:
            yield float(z[rows[0]]), rows


def _first_of_each_kind(warnings: list[str]) -> list[str]:
    """Drop the warnings that repeat an earlier one with other numbers, as each redshift would."""
    kinds: dict[str, str] = {}
    for warning in warnings:
        kinds.setdefault(re.sub(r"(?<= )[0-9][0-9.e+-]*", "", warning), warning)
    return list(kinds.values())
