"""The limit on the boson's mass from a dwarf galaxy that granules have not yet puffed up.

`waves/_heating.py` gives the lightest boson that leaves the stars as compact and cold as they are.
How the stars were born is unknown, so the data can only exclude: the likelihood is the probability,
over the errors, that this critical mass lies below m22. It is 1 for cold dark matter.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ..._boundary import FloatArray, Floats, to_number, to_scalar, to_value
from ..._constants import KM_S, G
from ..._numerics.roots import bracketed_root
from ..._registry import unknown_name, warn_once
from ...cosmology._api import Cosmology, cosmology_of
from ...data._api import LOCAL_VOLUME_REFERENCE, Dwarf, dwarf_of_row, read_dwarfs
from ...exceptions import DataWarning, InputError, _warn
from ...io._api import PathLike, simplified
from ...linear import PowerSpectrum
from ...waves._api import Heating, Measured, fitted_coulomb_logarithm, orbit_in_waves
from .base import State
from .floats import FloatLikelihood

_OLD = 10 * u.Gyr
#: Stars diffuse only on orbits of at least this r V / eta.
_SMALLEST_ORBIT = 3.0
#: Above this stellar mass, feedback may have turned the cusp into a core.
_BRIGHT = 1e6
_REFERENCES = ("Bar-Or, Fouvry & Tremaine 2019, ApJ 871, 28",)


class GranuleHeating(FloatLikelihood):
    """The lightest boson that a dwarf galaxy's size and dispersion allow.

    Granules scatter stars (Bar-Or, Fouvry & Tremaine 2019), until sigma^2 R^4 is at least
    0.695 f_fdm^2 (hbar / m)^3 t ln(Lambda). The likelihood is the probability that the dwarf
    still meets this, with `m22` and `f_fdm` from the cosmology. It assumes a cusp that tides have
    not stripped, and stars without gravity of their own. Print it to see the limit.

    Parameters
    ----------
    half_light_radius : Quantity
        Projected and circularised, as a length.
    dispersion : Quantity
        Along the line of sight.
    half_light_radius_error, dispersion_error : Quantity, optional
        One standard deviation, or a pair: downwards, then upwards. Without either, ln L steps
        from minus infinity to 0 at `critical_m22`.
    upper_limit : bool
        Whether `dispersion` is an upper limit at 95%, which is read as a half-normal.
    age : Quantity
        How long the stars have been heated.
    coulomb_logarithm : float, optional
        A fixed ln(Lambda). The default, ln(1 + (r V m / 3 hbar)^2) / 2, is an unpublished fit to
        test stars in wave haloes. It is good to a factor of two, which moves the limit by 30%.
    stellar_mass : Quantity, optional
        With it, a warning says if the stars are too heavy for these assumptions.
    name : str, optional

    Examples
    --------
    >>> dwarf = GranuleHeating(30 * u.pc, 3 * u.km / u.s, dispersion_error=1 * u.km / u.s)
    >>> print(f"{dwarf.critical_m22:.0f}")
    2471
    """

    needs = "cosmology"
    kind = "heating"
    _n_points = 1

    _radius: Measured
    _dispersion: Measured
    _heating: Heating
    _stellar_mass: float | None

    def __init__(
        self,
        half_light_radius: u.Quantity,
        dispersion: u.Quantity,
        *,
        half_light_radius_error: u.Quantity | None = None,
        dispersion_error: u.Quantity | None = None,
        upper_limit: bool = False,
        age: u.Quantity = _OLD,
        coulomb_logarithm: float | None = None,
        stellar_mass: u.Quantity | None = None,
        name: str = "",
    ) -> None:
        radius = _measured(half_light_radius, half_light_radius_error, u.kpc, "half_light_radius")
        sigma = _measured(dispersion, dispersion_error, KM_S, "dispersion")
        if not isinstance(upper_limit, bool | np.bool_):
            raise InputError(
                f"upper_limit must be True or False, but got {upper_limit!r}. Give the limit "
                "itself as dispersion."
            )
        if upper_limit:
            if dispersion_error is not None:
                raise InputError("An upper limit has no dispersion_error. Leave one of them out.")
            sigma = Measured(0.0, 0.0, sigma.value / ndtri(0.975))
        if (gyr := to_scalar(to_value(age, u.Gyr, "age"), "age")) > 14:
            raise InputError(f"age = {gyr:g} Gyr is older than the universe. Check its unit.")
        fixed, mass = coulomb_logarithm, stellar_mass
        if fixed is not None:
            fixed = to_scalar(to_number(fixed, "coulomb_logarithm"), "coulomb_logarithm")
        if mass is not None:
            mass = to_scalar(to_value(mass, u.Msun, "stellar_mass"), "stellar_mass")
        self._set(_radius=radius, _dispersion=sigma, _heating=Heating(gyr, fixed))
        self._set(_stellar_mass=mass, name=str(name), references=_REFERENCES)
        warn_once(self._doubts())

    @classmethod
    def from_row(cls, row: Mapping[str, object], **options: Any) -> Self:
        """From one row of the Local Volume Database (Pace 2025).

        Parameters
        ----------
        row : astropy Row, pandas Series or dict
            "rhalf_sph_physical" and "vlos_sigma" are used with their errors, or else the upper
            limit "vlos_sigma_ul"; also "mass_stellar", and "age" if there is one.
        **options
            Arguments of `GranuleHeating`, which replace the row's.

        Returns
        -------
        GranuleHeating
            Named as in the row.
        """
        return cls._of_dwarf(dwarf_of_row(row), options)

    @classmethod
    def read(cls, path: PathLike, name: str | None = None, **options: Any) -> Self | list[Self]:
        """One dwarf, or a list of all that can be used, from the Local Volume Database.

        Parameters
        ----------
        path : path-like or astropy Table
            A table such as ``dwarf_mw.csv``, of at most 10,000 rows.
        name : str, optional
            The dwarf's name or key, such as "Segue 1". Without it, the result lists the confirmed
            galaxies that have a size and a dispersion and meet the assumptions, and one warning
            names the others.
        **options
            See `from_row`.

        Returns
        -------
        GranuleHeating or list of them
            One if `name` is given. A list is a sample for `constrain`.
        """
        dwarfs = read_dwarfs(path)
        if name is not None:
            for dwarf in dwarfs:
                if simplified(str(name)) in (simplified(dwarf.name), simplified(dwarf.key)):
                    return cls._of_dwarf(dwarf, options)
            raise unknown_name("dwarf", name, [dwarf.name for dwarf in dwarfs])
        kept: list[Self] = []
        left: dict[str, list[str]] = {}
        for dwarf in dwarfs:
            if not dwarf.is_galaxy or dwarf.lacks:
                reason = "no size or dispersion" if dwarf.is_galaxy else "not confirmed as galaxies"
            elif 10 ** dwarf.numbers["mass_stellar"] > _BRIGHT:
                reason = "too bright to be sure of a cusp"
            else:
                kept.append(cls._of_dwarf(dwarf, options))
                continue
            left.setdefault(reason, []).append(dwarf.name)
        listed = "; ".join(f"{reason}: {', '.join(names)}" for reason, names in left.items())
        if not kept:
            raise InputError(f"No dwarf in the table can be used ({listed}). Ask for one by name.")
        if left:
            count = len(dwarfs) - len(kept)
            _warn(f"{count} of {len(dwarfs)} rows are left out ({listed}).", DataWarning)
        return kept

    @classmethod
    def _of_dwarf(cls, dwarf: Dwarf, options: Mapping[str, Any]) -> Self:
        known: dict[str, Any] = dwarf.measurements() | {"name": dwarf.name}
        if not math.isnan(age := dwarf.numbers["age"]):
            known["age"] = age * u.Gyr
        if not dwarf.is_galaxy:
            _warn(
                f"{dwarf.name} is not confirmed as a galaxy. If it is a star cluster, it has no "
                "halo and sets no limit.",
                DataWarning,
            )
        heating = cls(**known | dict(options))
        heating._set(references=(*_REFERENCES, LOCAL_VOLUME_REFERENCE))
        return heating

    @property
    def critical_m22(self) -> float:
        """The lightest boson allowed at the central values, or at an upper limit, if all is fuzzy.

        The default Coulomb logarithm is good to a factor of two, and this to 30%.
        """
        return float(self._heating.critical_m22(self._radius.value, self._sigma))

    @property
    def lowest_valid_m22(self) -> float:
        """Below this mass the stars sit inside one granule, and feel tides instead of diffusing."""
        return float(_SMALLEST_ORBIT / orbit_in_waves(self._radius.value, self._sigma, 1.0))

    def log_likelihood(  # type: ignore[override]
        self, cosmo: Cosmology | PowerSpectrum, **nuisance: ArrayLike
    ) -> float | FloatArray:
        """The log probability that the dwarf survives in `cosmo`, which may be a batch.

        Parameters
        ----------
        cosmo : Cosmology
            Its `m22` and `f_fdm` count. Below `lowest_valid_m22` there is a warning.
        **nuisance : Quantity or array_like
            Any of its `parameters`, as in `Likelihood.log_likelihood`.

        Returns
        -------
        float or ndarray
            At most 0, which is its value for cold and warm dark matter.
        """
        values = super().log_likelihood(cosmo, **nuisance)
        warn_once(self._outside(cosmology_of(cosmo)))
        return values

    def float_log_likelihood(self, state: State) -> FloatArray:
        """One ln L for each row."""
        cosmo, values = state.cosmo, np.zeros((state.rows, 1))
        if cosmo.m22 is not None:
            values += self._heating.ln_allowed(
                self._radius, self._dispersion, cosmo.m22, cosmo.f_fdm
            )
        return values[:, 0]

    def report_chi2(self, best: State) -> None:
        """A limit has no chi-square."""

    def report_notes(self, best: State, draws: State) -> list[str]:
        """The limit, and how far to trust it."""
        return [str(self).replace("\n", " ")]

    def report_warnings(self, best: State) -> list[str]:
        """What lies outside the assumptions."""
        return self._doubts() + self._outside(best.cosmo)

    def report_settings(self) -> dict[str, Any]:
        """What decides ln L besides the data."""
        return {"coulomb_logarithm": self._heating.coulomb_logarithm}

    def __str__(self) -> str:
        heating, title = self._heating, f"Heating of {self.name or 'a dwarf'}"
        limit = self._limit(heating)
        if heating.coulomb_logarithm is None:
            # Scaling the logarithm is the same as scaling the age.
            low, high = (self._limit(heating._replace(age=heating.age * f)) for f in (0.5, 2))
            orbit = orbit_in_waves(self._radius.value, self._sigma, limit)
            caveat = (
                f"Its Coulomb logarithm, {fitted_coulomb_logarithm(orbit):.2g}, is an unpublished "
                f"fit, good to a factor of two: {low:.0f} to {high:.0f}."
            )
        else:
            caveat = f"Its Coulomb logarithm is held at {heating.coulomb_logarithm:g}."
        return (
            f"{title}: m22 below {limit:.0f} is excluded at odds of 20, if all dark matter is "
            f"fuzzy.\n{caveat}\nIt assumes an unstripped cusp for {heating.age:g} Gyr, and is an "
            f"extrapolation below m22 = {self.lowest_valid_m22:.3g}."
        )

    def __repr__(self) -> str:
        sign = "=" if self._dispersion.value else "<"
        return (
            f"<GranuleHeating{f' of {self.name!r}' * bool(self.name)}: R = "
            f"{1e3 * self._radius.value:.4g} pc, sigma {sign} {self._sigma:.3g} km/s, "
            f"{self._heating.age:g} Gyr>"
        )

    @property
    def _sigma(self) -> float:
        """The dispersion as it was given."""
        return self._dispersion.value or float(self._dispersion.above * ndtri(0.975))

    def _limit(self, heating: Heating) -> float:
        """The m22 at which L = 1/20."""

        def excess(ln_m22: Floats) -> Floats:
            allowed = heating.ln_allowed(self._radius, self._dispersion, np.exp(ln_m22), 1.0)
            return np.exp(allowed) - 0.05

        middle = math.log(self.critical_m22)
        return math.exp(bracketed_root(excess, middle - 25, middle + 25, 1e-6))

    def _data(self) -> QTable:
        table = QTable()
        for name, measured, unit in (
            ("half_light_radius", self._radius, u.kpc),
            ("dispersion", self._dispersion, KM_S),
        ):
            for end, value in zip(("", "_below", "_above"), measured, strict=True):
                table[name + end] = [value] * unit
        table["age"] = [self._heating.age] * u.Gyr
        return table

    def _doubts(self) -> list[str]:
        """Why this dwarf's limit may not hold."""
        who, doubts = self.name or "the dwarf", []
        if self.critical_m22 < self.lowest_valid_m22:
            doubts.append(
                f"At its critical m22 = {self.critical_m22:.3g}, the stars of {who} sit inside one "
                "granule or the soliton, and do not diffuse. Its limit is not valid."
            )
        # The mass inside the half-light radius (Wolf et al. 2010) holds half of the stars.
        share = (self._stellar_mass or 0) / 2 / (4 * self._sigma**2 * self._radius.value / G)
        if share > 0.5:
            doubts.append(
                f"Stars make {share:.0%} of the mass inside the half-light radius of {who}, but "
                "the heating is for stars without gravity. Its limit is too strong."
            )
        elif (self._stellar_mass or 0) > _BRIGHT:
            doubts.append(
                f"With {self._stellar_mass:.2g} Msun of stars, {who} may have a core, but the "
                "heating is for a cusp. Prefer fainter dwarfs."
            )
        return doubts

    def _outside(self, cosmo: Cosmology) -> list[str]:
        if cosmo.m22 is None or (lightest := np.min(cosmo.m22)) >= self.lowest_valid_m22:
            return []
        return [
            f"At m22 = {lightest:.3g} the stars of {self.name or 'the dwarf'} sit inside one "
            "granule or the soliton, and feel tides instead of diffusing. The heating is an "
            f"extrapolation below m22 = {self.lowest_valid_m22:.3g}."
        ]


def _measured(value: u.Quantity, error: u.Quantity | None, unit: u.UnitBase, name: str) -> Measured:
    """A user's value with one error, or with a pair."""
    central = to_scalar(to_value(value, unit, name), name)
    if error is None:
        return Measured(central, 0.0, 0.0)
    errors = to_value(error, unit, f"{name}_error", domain="non-negative")
    if np.shape(errors) not in ((), (2,)):
        raise InputError(
            f"{name}_error must be one error or a pair (downwards, upwards), but has shape "
            f"{np.shape(errors)}. For many dwarfs, make a list of GranuleHeating."
        )
    return Measured(central, *np.broadcast_to(errors, 2).tolist())
