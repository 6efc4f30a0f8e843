"""The line-of-sight velocities of a galaxy's stars."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._boundary import (
    FloatArray,
    Floats,
    as_quantity,
    has_dimension,
    owned,
    to_number,
    to_scalar,
    to_value,
    with_unit,
)
from ..._constants import KM_S
from ..._registry import unknown_name
from ...exceptions import InputError, UnitError
from ...io._api import ColumnChoices, PathLike, UnitChoices, printable
from .._from_table import FromTable
from .cut import Cut, trimming
from .fields import COLUMN_UNITS, OPTIONS, PROPERTY_UNITS
from .positions import merged, projected, warn_of_repeats

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.table import QTable, Table

Stars = TypeVar("Stars", bound="StellarVelocities")


class StellarVelocities(FromTable):
    """Line-of-sight velocities of single stars, with what is known of their galaxy.

    Every argument but `centre`, `ids` and `match_radius` is also an attribute, in kpc, km/s,
    degrees, mas/yr or Msun. What is unknown is None. The stars keep their order, ``len(stars)``
    counts them, and ``stars[mask]`` selects some.

    Parameters
    ----------
    R : Quantity or SkyCoord
        Projected radii. Angles need `distance`, and coordinates `centre` too.
    velocity : Quantity
        With the galaxy's own motion left in.
    velocity_error : Quantity
        Its standard error: one for each star, or one for all.
    membership : array, optional
        The probability that each star belongs to the galaxy. It weights the star's ln L in a fit,
        unless that has ``foreground=True`` and finds the members itself.
    centre : SkyCoord, optional
        Only its direction is used.
    position_angle : Quantity, optional
        Of each star about the centre, from north through east. Coordinates give it.
    ids : array, optional
        Measurements with the same label are of one star. They are merged into their mean,
        weighted by inverse variance.
    match_radius : Quantity, optional
        Instead, merge the measurements that lie within this angle of each other.
    name : str
    distance, distance_error : Quantity, optional
        The distance that the lengths assume, and its standard error.
    half_light_radius, half_light_radius_error : Quantity, optional
        In projection, as a length or an angle; for a flattened galaxy, the major axis's times
        sqrt(1 - ellipticity). The error leaves out that of the distance.
    proper_motion : Quantity, optional
        The galaxy's, as the pair (pm_ra_cosdec, pm_dec). A fit then allows for the gradient of
        velocity that it causes in perspective.
    stellar_mass : Quantity, optional
        It adds to a fit's gravity only if the fit is told so.
    references : list of str
        What to cite for the data.

    Examples
    --------
    >>> kms = u.km / u.s
    >>> stars = StellarVelocities(
    ...     [40, 90, 40] * u.pc, [71, 80, 75] * kms, 2 * kms, ids=["a", "b", "a"]
    ... )
    >>> print(stars.velocity)
    [73. 80.] km / s
    """

    R: u.Quantity
    velocity: u.Quantity
    velocity_error: u.Quantity
    membership: FloatArray | None
    position_angle: u.Quantity | None
    name: str
    distance: u.Quantity | None
    distance_error: u.Quantity | None
    half_light_radius: u.Quantity | None
    half_light_radius_error: u.Quantity | None
    proper_motion: u.Quantity | None
    stellar_mass: u.Quantity | None
    references: tuple[str, ...]
    #: How `members` chose them. It is their history, so it has no part in equality or in a table.
    _cut: Cut | None = None

    def __init__(
        self,
        R: "u.Quantity | SkyCoord",
        velocity: u.Quantity,
        velocity_error: u.Quantity,
        membership: ArrayLike | None = None,
        *,
        centre: "SkyCoord | None" = None,
        position_angle: u.Quantity | None = None,
        ids: ArrayLike | None = None,
        match_radius: u.Quantity | None = None,
        name: str = "",
        distance: u.Quantity | None = None,
        distance_error: u.Quantity | None = None,
        half_light_radius: u.Quantity | None = None,
        half_light_radius_error: u.Quantity | None = None,
        proper_motion: u.Quantity | None = None,
        stellar_mass: u.Quantity | None = None,
        references: Iterable[str] = (),
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name must be text, but got {name!r}.")
        facts = _properties(
            distance=distance,
            distance_error=distance_error,
            half_light_radius=half_light_radius,
            half_light_radius_error=half_light_radius_error,
            proper_motion=proper_motion,
            stellar_mass=stellar_mass,
        )
        radii, on_sky = projected(R, centre, facts["distance"])
        if on_sky is not None:
            if position_angle is not None:
                raise InputError("The coordinates give position_angle. Leave it out.")
            position_angle = on_sky * u.deg
        rows = _rows(radii, velocity, velocity_error, membership, position_angle)
        rows = merged(rows, ids, match_radius, facts["distance"])
        if on_sky is not None and match_radius is None:
            warn_of_repeats(rows, facts["distance"])
        if proper_motion is not None and position_angle is None:
            raise InputError(
                "proper_motion has no effect on stars that have only a radius. Give their sky "
                "coordinates or position_angle, or leave it out."
            )
        self._set(
            **dict.fromkeys(COLUMN_UNITS)
            | {key: _frozen(values, COLUMN_UNITS[key]) for key, values in rows.items()},
            **facts,
            name=str(name),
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
        galaxy: str | None = None,
        flags: Mapping[str | int, float] | None = None,
        **properties: u.Quantity | str | float | None,
    ) -> Self:
        """Read a text, CSV, ECSV, FITS, VOTable or journal table.

        Rows that share an id are merged, as is a row with neither id nor position with the one
        above it. Rows that lack a value are left out, with a warning.

        Parameters
        ----------
        path : path-like or astropy Table
        columns : dict, optional
            A column's name or its number counted from 1, where the header does not settle it;
            None leaves one out. The keys are "velocity", "velocity_error", "membership", "id" and
            "galaxy", and for the position "ra" and "dec", "x" (east) and "y" (north), or "R" and
            perhaps "position_angle". "ignore" lists columns to pass over without a warning.
        units : dict, optional
            Units, under the same keys, for columns whose header states none. The one for
            "velocity" also serves its error, that for "ra" serves "dec", and that for "x", "y".
        velocity_error : Quantity, optional
            One error for all stars, in place of a column.
        galaxy : str, optional
            Which to take from a file of several: by a column of names, a section's title, or the
            beginning of the stars' ids, as "Car" in Car-0001.
        flags : dict, optional
            The probability of membership that each flag stands for, as in ``{"CM": 0.5}``. Y, M,
            N, NM and the like are known. Doubtful ones, such as CM and Y?, count as 0, with a
            warning.
        **properties
            `centre`, `distance` and the other keywords of `StellarVelocities`.

        Returns
        -------
        StellarVelocities
            One row for each star. Its `columns_used` says which of the file's columns were taken.

        Raises
        ------
        FileFormatError
            If the file cannot be read without guessing. The message names the row and column.
        """
        from .file import star_arguments

        for key in properties:
            if key not in OPTIONS:
                raise unknown_name("property of stellar velocities", key, OPTIONS)
        found, used = star_arguments(
            path, columns, units, velocity_error, galaxy, flags, properties
        )
        return cls(**found)._read_from(used)

    def members(self, threshold: float = 0.95) -> Self:
        """The stars whose membership is at least `threshold`, each counted in full.

        Probabilities that came from these velocities are lowest for the fastest members, so a cut
        lowers the dispersion, and a fit warns if it has. For a fit, keep all the stars, and pass
        ``foreground=True`` to `DispersionFitter`.

        Parameters
        ----------
        threshold : float

        Returns
        -------
        StellarVelocities
        """
        threshold = to_scalar(to_number(threshold, "threshold"), "threshold")
        if self.membership is None:
            raise InputError("These stars have no membership to cut on. Give it, or use them all.")
        if threshold > self.membership.max():
            raise InputError(
                f"No star reaches the membership threshold {threshold:g}; the highest is "
                f"{self.membership.max():g}. Lower it."
            )
        kept = self[self.membership >= threshold].clone(membership=None)
        if len(kept) == len(self):
            return kept
        columns = self.R.value, self.velocity.value, self.velocity_error.value, self.membership
        return _with_cut(kept, Cut(threshold, trimming(*columns, threshold)))

    def clone(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed. Nothing is rescaled.

        Parameters
        ----------
        **changes
            New values for arguments of `StellarVelocities`, with their units.

        Returns
        -------
        StellarVelocities
            The copy, checked as new data are.
        """
        known = (*self._state_names, "centre", "ids", "match_radius")
        for key in changes:
            if key not in known:
                raise unknown_name("argument of StellarVelocities", key, known)
        return _with_cut(type(self)(**self.__getstate__() | changes), self._cut)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (type(self), self._cut), self.__getstate__()

    def to_table(self) -> "QTable":
        """The stars, with the galaxy's properties as text in ``meta``; `read` restores them."""
        from astropy.table import QTable

        known = {key: value for key, value in self.__getstate__().items() if value is not None}
        meta: dict[str, Any] = {"name": self.name, "references": list(self.references)}
        for key, unit in PROPERTY_UNITS.items():
            if key in known:
                numbers = np.atleast_1d(known[key].value).tolist()
                meta[key] = f"{' '.join(map(repr, numbers))} {unit}"
        return QTable({key: known[key] for key in COLUMN_UNITS if key in known}, meta=meta)

    def __len__(self) -> int:
        return len(self.R)

    def __getitem__(self, index: int | slice | list[int] | list[bool] | np.ndarray) -> Self:
        rows = np.atleast_1d(np.arange(len(self))[index])
        columns = {key: getattr(self, key) for key in COLUMN_UNITS}
        return self.clone(**{key: c[rows] for key, c in columns.items() if c is not None})

    def __repr__(self) -> str:
        parts = [f"{len(self)} stars from {self.R.value.min():.3g} to {self.R.max():.3g}"]
        if self.membership is not None:
            parts.append(f"{self.membership.sum():.5g} members")
        if self.distance is not None:
            parts.append(f"distance {self.distance:.5g}")
        title = f"StellarVelocities {printable(self.name)}".strip()
        return f"<{title}: {', '.join(parts)}>"


def membership_cut(stars: StellarVelocities) -> Cut | None:
    """The cut by which `members` chose these stars, or those that they were taken from."""
    return stars._cut


def _with_cut(stars: Stars, cut: Cut | None) -> Stars:
    vars(stars)["_cut"] = cut
    return stars


def _unpickled(cls: type[Stars], cut: Cut | None) -> Stars:
    return _with_cut(object.__new__(cls), cut)


def _frozen(values: Floats, unit: u.UnitBase | None) -> u.Quantity:
    kept: u.Quantity = owned(values) if unit is None else with_unit(owned(values), unit)
    kept.setflags(write=False)
    return kept


def _properties(**given: Any) -> dict[str, Any]:
    """The galaxy's properties in their units. `distance` comes first, since angles need it."""
    facts: dict[str, Any] = dict.fromkeys(given)
    for key, value in given.items():
        if value is None:
            continue
        unit, owner = PROPERTY_UNITS[key], key.removesuffix("_error")
        value = as_quantity(value, key, unit)
        if given[owner] is None:
            raise InputError(f"{key} is given without {owner}. Give both.")
        is_angle = owner == "half_light_radius" and has_dimension(value, u.rad)
        if (is_angle or key == "proper_motion") and facts["distance"] is None:
            raise UnitError(f"{key} is in {value.unit}, which needs the distance. Give that too.")
        if is_angle:
            value = to_value(value, u.rad, key) * facts["distance"]
        if key != "proper_motion":
            facts[key] = _frozen(to_scalar(to_value(value, unit, key), key), unit)
        elif value.shape == (2,):
            facts[key] = _frozen(to_value(value, unit, key, domain="finite"), unit)
        else:
            raise InputError(
                f"proper_motion must be the pair (pm_ra_cosdec, pm_dec), but got {value}."
            )
    return facts


def _rows(
    R: FloatArray,
    velocity: u.Quantity,
    error: u.Quantity,
    membership: ArrayLike | None,
    position_angle: u.Quantity | None,
) -> dict[str, FloatArray]:
    error = to_value(error, KM_S, "velocity_error", domain="non-negative")
    rows = {
        "R": R,
        "velocity": to_value(velocity, KM_S, "velocity", domain="finite"),
        "velocity_error": error if np.ndim(error) else np.full(R.shape, error),
    }
    if membership is not None:
        if np.asarray(membership).dtype == bool:
            membership = np.asanyarray(membership).astype(float)
        rows["membership"] = to_number(membership, "membership", domain="non-negative")
        if not 0 < (highest := np.max(rows["membership"], initial=0.0)) <= 1:
            remedy = "Divide per cents by 100" if highest else "Check it: no star would count"
            raise InputError(
                f"membership must hold probabilities, but its highest is {highest:g}. {remedy}."
            )
    if position_angle is not None:
        rows["position_angle"] = to_value(position_angle, u.deg, "position_angle", domain="finite")
    for key, values in rows.items():
        if np.shape(values) != R.shape:
            raise InputError(
                f"{key} needs one value for each of the {len(R)} stars, "
                f"but has shape {np.shape(values)}."
            )
    return {key: np.asarray(values) for key, values in rows.items()}
