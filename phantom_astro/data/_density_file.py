"""Reading a binned density profile."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from .._boundary import has_dimension
from .._constants import C_LIGHT, DENSITY, KM_S
from ..io._api import PathLike, Role, Selection, error_names, read_table
from ._curve_file import RADIUS_NAMES

if TYPE_CHECKING:
    from astropy.table import QTable

_ENERGY_DENSITY = u.GeV / u.cm**3
_DENSITY_NAMES = ("rho", "dens", "density", "rhodm", "mass density")
_ROLES = (
    Role("r", (*RADIUS_NAMES, "rmid", "rmean"), (u.kpc,), "positive"),
    Role("rho", _DENSITY_NAMES, (DENSITY, _ENERGY_DENSITY)),
    Role("error", error_names(_DENSITY_NAMES), (DENSITY, _ENERGY_DENSITY), "non-negative"),
)


def read_density_profile(
    path: PathLike,
    *,
    columns: Mapping[str, str | int | None] | None = None,
    units: Mapping[str, Any] | None = None,
) -> "QTable":
    """Read binned densities from a text, CSV, ECSV, FITS or VOTable file.

    Parameters
    ----------
    path : path-like
    columns : dict, optional
        For "r", "rho" or "error", the column's name or its number counted from 1; None leaves
        the errors out. Needed only where the header does not settle it.
    units : dict, optional
        Units, under the same keys, for columns whose header states none. The one for "rho" also
        serves its error.

    Returns
    -------
    QTable
        Columns "r", "rho" and, if the file has errors, "error": the arguments of
        `ProfileFitter`. They are sorted by radius and keep the file's units, h included.
        Empty bins are kept; the fitter drops them.

    Raises
    ------
    FileFormatError
        If the file cannot be read without guessing. The message names the row and column.
    """
    from astropy.table import QTable

    table = read_table(path)
    selection = Selection(table, _ROLES, columns, units)
    if not table.names and table.width == 2:
        selection.assume(r=0, rho=1)
    found = {"r": selection.required("r"), "rho": _as_mass(selection.required("rho"))}
    if (error := selection.errors("error", like="rho")) is not None:
        if (zero := np.flatnonzero((error.value == 0) & (found["rho"].value > 0))).size:
            raise table.error(
                "the error must be positive, but is 0. Correct or remove the row.",
                int(zero[0]),
                next(iter(selection.candidates("error")), None),
            )
        found["error"] = _as_mass(error)
    return QTable(found)[table.sorting(selection.candidates("r")[0])]


def _as_mass(density: u.Quantity) -> u.Quantity:
    if has_dimension(density, DENSITY):
        return density
    return density * (_ENERGY_DENSITY / (C_LIGHT * KM_S) ** 2).to(DENSITY) / _ENERGY_DENSITY
