"""A galaxy's rotation curve."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np

from ..._boundary import (
    Domain,
    FloatArray,
    as_quantity,
    has_dimension,
    owned,
    to_count,
    to_scalar,
    to_value,
)
from ..._constants import KM_S
from ..._registry import unknown_name
from ...exceptions import InputError, UnitError
from ...io._api import ColumnChoices, PathLike, UnitChoices, printable
from .._from_table import FromTable
from .fields import COLUMNS, COMPONENTS, PROPERTIES, PROPERTY_UNITS

if TYPE_CHECKING:
    from astropy.table import QTable, Table

    from ...profiles import Profile
    from ...profiles._api import Disk


class RotationCurve(FromTable):
    """Observed circular velocities, with what is known of the galaxy's baryons and geometry.

    Every argument is also an attribute, in kpc, km/s, Mpc, degrees or Lsun. What is unknown is
    None. The points are sorted by radius, and ``len(curve)`` counts them.

    Parameters
    ----------
    radius : Quantity
        Lengths, or angles if `distance` is given.
    velocity : Quantity
        Rotation velocity, already corrected for `inclination`.
    velocity_error : Quantity
        Its standard error: one for each point, or one for all.
    gas, disk, bulge : Quantity, optional
        Circular velocity due to each component at `distance`, negative where it pulls outwards.
        A component that is zero everywhere becomes None.
    name : str
    distance, distance_error : Quantity, optional
        The distance that `radius` and the components assume, and its standard error.
    inclination, inclination_error : Quantity, optional
        The inclination that `velocity` assumes, 90 degrees being edge-on, and its standard error.
    luminosity : Quantity, optional
        Of disc and bulge together, in the band of their mass-to-light ratios.
    disk_scale_length, effective_radius : Quantity, optional
        Exponential scale length of the stellar disc, and the projected half-light radius.
    quality : int, optional
        SPARC's flag: 1 is high, 2 medium and 3 low.
    includes_mass_to_light : bool
        False if `disk` and `bulge` are for 1 Msun/Lsun, as in SPARC. True if they are already
        scaled to the stars' mass.
    references : list of str
        What to cite for the data.

    Examples
    --------
    >>> kms = u.km / u.s
    >>> curve = RotationCurve([1, 2, 4, 8] * u.kpc, [52, 68, 86, 99] * kms, [2] * 4 * kms)
    >>> print(curve.clone(distance=10 * u.Mpc).distance)
    10.0 Mpc
    """

    radius: u.Quantity
    velocity: u.Quantity
    velocity_error: u.Quantity
    gas: u.Quantity | None
    disk: u.Quantity | None
    bulge: u.Quantity | None
    name: str
    distance: u.Quantity | None
    distance_error: u.Quantity | None
    inclination: u.Quantity | None
    inclination_error: u.Quantity | None
    luminosity: u.Quantity | None
    disk_scale_length: u.Quantity | None
    effective_radius: u.Quantity | None
    quality: int | None
    includes_mass_to_light: bool
    references: tuple[str, ...]

    def __init__(
        self,
        radius: u.Quantity,
        velocity: u.Quantity,
        velocity_error: u.Quantity,
        *,
        gas: u.Quantity | None = None,
        disk: u.Quantity | None = None,
        bulge: u.Quantity | None = None,
        name: str = "",
        distance: u.Quantity | None = None,
        distance_error: u.Quantity | None = None,
        inclination: u.Quantity | None = None,
        inclination_error: u.Quantity | None = None,
        luminosity: u.Quantity | None = None,
        disk_scale_length: u.Quantity | None = None,
        effective_radius: u.Quantity | None = None,
        quality: int | None = None,
        includes_mass_to_light: bool = False,
        references: Iterable[str] = (),
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name must be text, but got {name!r}.")
        if not isinstance(includes_mass_to_light, bool | np.bool_):
            raise InputError(
                f"includes_mass_to_light must be True or False, but got {includes_mass_to_light!r}."
            )
        facts = _properties(
            distance=distance,
            distance_error=distance_error,
            inclination=inclination,
            inclination_error=inclination_error,
            luminosity=luminosity,
            disk_scale_length=disk_scale_length,
            effective_radius=effective_radius,
        )
        self._set(
            **_points(
                _radii(radius, facts["distance"]),
                velocity=velocity,
                velocity_error=velocity_error,
                gas=gas,
                disk=disk,
                bulge=bulge,
            ),
            **facts,
            name=str(name),
            quality=None if quality is None else to_count(quality, "quality"),
            includes_mass_to_light=bool(includes_mass_to_light),
            references=(references,) if isinstance(references, str) else tuple(references),
        )

    @classmethod
    def read(
        cls,
        path: "PathLike | Table",
        *,
        columns: ColumnChoices | None = None,
        units: UnitChoices | None = None,
        velocity_error: u.Quantity | None = None,
        **properties: u.Quantity | str | float | None,
    ) -> Self:
        """Read a text, CSV, ECSV, FITS or VOTable file.

        Parameters
        ----------
        path : path-like or astropy Table
        columns : dict, optional
            For "radius", "velocity", "velocity_error", "gas", "disk" or "bulge", the column's
            name or its number counted from 1; None leaves a component out. Needed only where
            the header does not settle it. "velocity_error" may be a pair, the lower and the upper
            error. "name" is the column that tells several galaxies apart, and "ignore" lists
            columns to pass over without a warning.
        units : dict, optional
            Units, under the same keys, for columns whose header states none. The one for
            "velocity" also serves its error and the components.
        velocity_error : Quantity, optional
            One error for all points, in place of a column.
        **properties
            `name`, `distance` and the other keywords of `RotationCurve`. In a file of several
            galaxies, `name` chooses one.

        Returns
        -------
        RotationCurve
            Its `columns_used` says which of the file's columns were taken.

        Raises
        ------
        FileFormatError
            If the file cannot be read without guessing. The message names the row and column.

        Notes
        -----
        Names are recognised in any case, and with any spaces or underscores:

        - "radius": R, Rad, radius, R_gal
        - "velocity": V, vel, velocity, Vobs, Vrot, Vc, Vcirc, Vphi
        - "velocity_error": err, error, unc, or forms such as errV, e_Vobs and dV; never a plain
          sigma_v, which is as often a dispersion
        - "gas": Vgas, gas; "disk": Vdisk, Vdisc, Vstar, stars; "bulge": Vbul, Vbulge, bulge

        A comment such as ``# D = 7.3 +/- 0.4 Mpc, i = 62 deg`` sets the distance, the inclination
        and their errors; passing other values is an error, as is a unit that contradicts the
        header. A row at radius 0 is dropped, as is a velocity of the wrong sign within three errors
        of 0, and one side's negative velocities change sign, each with a warning.

        A SPARC ``rotmod`` file has no inclination or luminosity; `SPARC` adds them. A GIPSY ROTMAS
        model sets `includes_mass_to_light`. A THINGS ``.curve.02`` needs `units` and `distance`,
        and its error is column 7, as its authors advise. A 3D-Barolo ring log gives its radii in
        kpc, or those in arcsec if you give `distance`. A TiRiFiC ``.def`` needs `distance`, and
        `velocity_error` unless it has VROT_ERR.
        """
        from ...io._api import read_table
        from .file import curve_arguments

        for key in properties:
            if key not in PROPERTIES:
                raise unknown_name("property of a rotation curve", key, PROPERTIES)
        table = read_table(path, blocks=True)
        found, used = curve_arguments(table, columns, units, velocity_error, properties)
        return cls(**found)._read_from(used)

    def clone(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed. Nothing is rescaled.

        Parameters
        ----------
        **changes
            New values for arguments of `RotationCurve`, with their units.

        Returns
        -------
        RotationCurve
            The copy, checked as a new curve is.
        """
        for key in changes:
            if key not in self._state_names:
                raise unknown_name("argument of RotationCurve", key, self._state_names)
        return type(self)(**self.__getstate__() | changes)

    def with_baryons(
        self,
        *,
        gas: "Disk | None" = None,
        disk: "Disk | None" = None,
        bulge: "Profile | Disk | None" = None,
    ) -> Self:
        """A copy whose `gas`, `disk` or `bulge` are the velocities of these models.

        In a fit they then follow the distance, and "ml_disk" and "ml_bulge" scale the stars. To
        free a disc's size or height, give it to the fitter in ``components`` instead.

        Parameters
        ----------
        gas, disk : ExponentialDisk, MiyamotoNagaiDisk or TabulatedDisk, optional
            As they are at the curve's `distance`.
        bulge : Profile or disc, optional

        Returns
        -------
        RotationCurve
            Stars from a table of light without a ``mass_to_light`` are for 1 Msun/Lsun, and set
            the `luminosity`. Any others set `includes_mass_to_light`.

        Examples
        --------
        >>> import phantom_astro as pa
        >>> curve = RotationCurve([2, 8] * u.kpc, [68, 99] * u.km / u.s, 2 * u.km / u.s)
        >>> curve = curve.with_baryons(disk=pa.ExponentialDisk(2e9 * u.Msun, 2 * u.kpc))
        >>> print(curve.disk.round(1))
        [34.6 35.8] km / s
        """
        from .baryons import baryon_arguments

        return self.clone(
            **baryon_arguments(self.__getstate__(), {"gas": gas, "disk": disk, "bulge": bulge})
        )

    def corrected_for_drift(
        self,
        surface_density: "u.Quantity | Disk",
        dispersion: u.Quantity,
        *,
        surface_density_error: u.Quantity | None = None,
        dispersion_error: u.Quantity | None = None,
    ) -> Self:
        """A copy with the circular velocity, in place of the rotation of gas that has pressure.

        The asymmetric drift is V_c^2 - V^2 = -sigma^2 dln(Sigma sigma^2)/dln R (Iorio et al. 2017,
        MNRAS 466, 4159). It matters where V is under about 3 sigma. Many published curves are
        corrected already.

        Parameters
        ----------
        surface_density : Quantity or disc
            Of the gas, at each `radius`, in any linear unit.
        dispersion : Quantity
            Of the gas, without the beam's smearing: at each radius, or one for all.
        surface_density_error, dispersion_error : Quantity, optional
            Standard errors. Without them the rings' scatter about a smooth curve is used.

        Returns
        -------
        RotationCurve
            Its errors include that of the correction, which neighbouring rings share.

        Examples
        --------
        >>> kms, R = u.km / u.s, [1, 2, 3, 4] * u.kpc
        >>> curve = RotationCurve(R, [10, 18, 23, 25] * kms, 1 * kms)
        >>> sigma = np.exp(-R / (2 * u.kpc)) * u.Msun / u.pc**2
        >>> print(curve.corrected_for_drift(sigma, 8 * kms).velocity.round(1))
        [11.5 19.7 25.  27.4] km / s
        """
        from .drift import drift_corrected

        measured = surface_density, dispersion, surface_density_error, dispersion_error
        velocity, error = drift_corrected(
            self.radius, self.velocity, self.velocity_error, *measured
        )
        return self.clone(velocity=velocity, velocity_error=error)

    def to_table(self) -> "QTable":
        """The points, with the galaxy's properties as plain text and numbers in ``meta``.

        `read` restores the curve from this table, or from an ECSV file of it.
        """
        from astropy.table import QTable

        known = {key: value for key, value in self.__getstate__().items() if value is not None}
        meta = {key: known[key] for key in PROPERTIES if key in known}
        for key, unit in PROPERTY_UNITS.items():
            if key in meta:
                meta[key] = f"{float(meta[key].value)!r} {unit}"
        meta["references"] = list(self.references)
        return QTable({key: known[key] for key in COLUMNS if key in known}, meta=meta)

    def __len__(self) -> int:
        return len(self.radius)

    def __repr__(self) -> str:
        parts = [f"{len(self)} points from {self.radius[0].value:.3g} to {self.radius[-1]:.3g}"]
        parts += [" + ".join(key for key in COMPONENTS if getattr(self, key) is not None)]
        for key in ("distance", "inclination"):
            if (value := getattr(self, key)) is not None:
                parts.append(f"{key} {value:.4g}")
        title = f"RotationCurve {printable(self.name)}".strip()
        return f"<{title}: {', '.join(filter(None, parts))}>"


def _fixed(values: Any, unit: u.UnitBase) -> u.Quantity:
    quantity = u.Quantity(owned(values), unit)
    quantity.setflags(write=False)
    return quantity


def _properties(**given: Any) -> dict[str, Any]:
    facts: dict[str, Any] = dict.fromkeys(given)
    for key, value in given.items():
        if value is not None:
            unit = PROPERTY_UNITS[key]
            facts[key] = _fixed(to_scalar(to_value(value, unit, key), key), unit)
    for key in ("distance", "inclination"):
        if facts[key] is None and facts[f"{key}_error"] is not None:
            raise InputError(f"{key}_error is given without {key}. Give both.")
    if facts["inclination"] is not None and facts["inclination"].value > 90:
        raise InputError(
            f"inclination must be at most 90 deg, but is {facts['inclination']:g}. "
            "Give 180 deg minus it."
        )
    return facts


def _radii(radius: u.Quantity, distance: u.Quantity | None) -> FloatArray:
    radius = as_quantity(radius, "radius", u.kpc)
    if has_dimension(radius, u.rad):
        if distance is None:
            raise UnitError(
                f"radius is in {radius.unit}, and angles need the galaxy's distance. "
                "Give it, as in distance=3.2 * u.Mpc."
            )
        radius = to_value(radius, u.arcsec, "radius") * u.arcsec.to(u.rad) * distance
    values = np.asarray(to_value(radius, u.kpc, "radius"))
    if np.ndim(values) != 1 or not len(values):
        raise InputError(
            f"radius must be a list of one or more radii, but has shape {radius.shape}."
        )
    return values


def _points(radius: FloatArray, **velocities: u.Quantity | None) -> dict[str, Any]:
    domains: dict[str, Domain] = {"velocity": "non-negative", "velocity_error": "positive"}
    found = {"radius": radius}
    for key, given in velocities.items():
        if given is None and key in COMPONENTS:
            continue
        if key in COMPONENTS and hasattr(given, "circular_velocity"):
            raise InputError(
                f"{key} must be velocities, but got {given!r}. Use curve.with_baryons({key}=...)."
            )
        values = to_value(given, KM_S, key, domain=domains.get(key, "finite"))
        if key == "velocity_error" and not np.ndim(values):
            values = np.full(radius.shape, values)
        if np.shape(values) != radius.shape:
            raise InputError(
                f"{key} needs one value for each of the {len(radius)} radii, "
                f"but has shape {np.shape(values)}."
            )
        if key not in COMPONENTS or np.any(values):
            found[key] = np.asarray(values)
    order = np.argsort(radius)
    # Ties in radius are broken too, so that the order of the input never matters.
    if (tied := np.flatnonzero(np.diff(radius[order]) == 0)).size:
        places = np.union1d(tied, tied + 1)
        rows = order[places]
        order[places] = rows[np.lexsort([values[rows] for values in found.values()][::-1])]
    points = {k: _fixed(v[order], u.kpc if k == "radius" else KM_S) for k, v in found.items()}
    return dict.fromkeys(COLUMNS) | points
