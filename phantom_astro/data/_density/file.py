"""Reading a binned density profile.

The file needs a density, and either radii or both edges of each shell. With edges, a fit averages
its model over the shells, and a column of counts is kept too. Edges that cannot be used beside a
radius are dropped with a warning, unless the caller chose them.
"""

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..._boundary import has_dimension
from ..._constants import C_LIGHT, DENSITY, KM_S
from ...exceptions import DataWarning, FileFormatError, _warn
from ...io._api import (
    ColumnChoices,
    ExpectedColumn,
    PathLike,
    Selection,
    UnitChoices,
    error_names,
    read_table,
)
from .._curves.file import RADIUS_NAMES
from .._simulations.tables import middles
from .._stated import stated_redshift

if TYPE_CHECKING:
    from astropy.table import QTable, Table

_ENERGY_DENSITY = u.GeV / u.cm**3
_DENSITY_NAMES = ("rho", "dens", "density", "rhodm", "mass density")
_EDGES = ("r_inner", "r_outer")
#: What a fit needs to know of the grid that the shells were taken from.
_OF_GRIDS = ("cell_kpc", "cell_xyz")


def _edge_names(sides: str) -> tuple[str, ...]:
    words = ("r", "radius", "edge")
    return tuple(name for side in sides.split() for w in words for name in (w + side, side + w))


_EXPECTED = (
    ExpectedColumn(
        "r",
        (*RADIUS_NAMES, "rmid", "rmean", "rbins", "rcentre", "rcenter"),
        (u.kpc,),
        "non-negative",
    ),
    ExpectedColumn(
        "r_inner", _edge_names("inner in min lo low lower left start"), (u.kpc,), "non-negative"
    ),
    ExpectedColumn(
        "r_outer", _edge_names("outer out max hi high upper up right end"), (u.kpc,), "positive"
    ),
    ExpectedColumn(
        "count", ("count", "counts", "n", "np", "npart", "particles", "ncells"), (u.one,)
    ),
    ExpectedColumn("rho", _DENSITY_NAMES, (DENSITY, _ENERGY_DENSITY)),
    ExpectedColumn(
        "error", error_names(_DENSITY_NAMES), (DENSITY, _ENERGY_DENSITY), "non-negative"
    ),
)


def read_density_profile(
    path: "PathLike | Table",
    *,
    columns: ColumnChoices | None = None,
    units: UnitChoices | None = None,
) -> "QTable":
    """Read binned densities from a text, CSV, ECSV, FITS or VOTable file.

    Parameters
    ----------
    path : path-like
    columns : dict, optional
        For "r", "rho", "error", the shells' edges "r_inner" and "r_outer", or their "count" of
        particles, the column's name or its number counted from 1; None leaves one out. Needed
        only where the header does not settle it.
    units : dict, optional
        Units, under the same keys, for columns whose header states none. The one for "rho" also
        serves its error, and the one for "r" the edges.

    Returns
    -------
    QTable
        For `ProfileFitter.from_table`: "r", "rho" and whichever of the others the file has;
        "count" only beside edges, and "r" is their geometric mean if the file has none. The rows
        are sorted by radius and keep the file's units, h included. Empty bins are kept. A redshift
        that the file states as its own is ``meta["z"]``, and its attribute ``columns_used`` names
        the columns that were read.

    Raises
    ------
    FileFormatError
        If the file cannot be read without guessing. The message names the row and column.

    Notes
    -----
    It recognises r, radius, rho, dens and density, edges such as r_in and r_out or rmin and rmax,
    and a comment such as ``z = 2``. Without a header, two columns are radius and density. GeV/cm^3
    becomes a mass density.

    Examples
    --------
    >>> from astropy.table import QTable
    >>> rho = [8e7, 3e7, 1e7] * u.Msun / u.kpc**3
    >>> QTable({"r": [1, 2, 4] * u.kpc, "rho": rho}).write("halo.ecsv")
    >>> print(read_density_profile("halo.ecsv")["r"])
    [1. 2. 4.] kpc
    """
    from astropy.table import QTable

    table = read_table(path)
    selection = Selection(table, _EXPECTED, columns, units)
    if not table.names and table.width == 2:
        selection.assume(r=0, rho=1)
    if not any(map(selection.candidates, _EDGES)):
        selection.drop_centre("r")
        table = selection.table
    found = _radii(selection) | {"rho": _as_mass(selection.required("rho"))}
    if (error := selection.errors("error", like="rho")) is not None:
        if (zero := np.flatnonzero((error.value == 0) & (found["rho"].value > 0))).size:
            raise table.error(
                "the error must be positive, but is 0. Correct or remove the row.",
                int(zero[0]),
                next(iter(selection.candidates("error")), None),
            )
        found["error"] = _as_mass(error)
    if "r_inner" in found and (count := _counts(selection)) is not None:
        found["count"] = count
    meta = {key.lower(): value for key, value in table.meta.items() if key.lower() in _OF_GRIDS}
    meta |= {} if (z := stated_redshift(table, how="z= to the fit")) is None else {"z": z}
    order = table.sorting(selection.candidates("r_outer" if "r_outer" in found else "r")[0])
    profile = QTable(found, meta=meta)[order]
    also = {"count": selection.candidates("count")[0]} if "count" in found else {}
    profile.columns_used = selection.report(also=also)
    return profile


def _radii(selection: Selection) -> dict[str, u.Quantity]:
    """The column "r", and the edges if the file has them."""
    table, has_r = selection.table, bool(selection.candidates("r"))
    sides = [key for key in _EDGES if selection.candidates(key)]
    if not has_r and len(sides) < 2:
        raise selection.missing("r", ", or both r_inner and r_outer")
    found = {"r": selection.required("r")} if has_r else {}
    if not sides:
        return found
    try:
        return _with_edges(selection, found.get("r"))
    except FileFormatError as error:
        if not has_r or not selection.chosen.keys().isdisjoint(sides):
            raise
        # Columns such as "rmax" may mean something else.
        text = f"No edges are read from {table.source}, so a fit takes the model at r. {error}"
        _warn(text, DataWarning)
        return found


def _with_edges(selection: Selection, r: u.Quantity | None) -> dict[str, u.Quantity]:
    table, like = selection.table, "r"
    edges = {}
    for key in _EDGES:
        if (edge := selection.optional(key, like=like)) is None:
            raise selection.missing(key)
        edges[key], like = edge, like if r is not None else key
    inner, outer = edges.values()
    if not all(
        inner.unit.is_equivalent(other.unit) for other in (outer, inner if r is None else r)
    ):
        raise table.error("some of the radii and edges are in units with h, and some are not.")
    r = middles(inner.value, outer.to_value(inner.unit)) * inner.unit if r is None else r
    # Files round their radii, and may list an empty shell at 0.
    astray = (inner >= outer) | ((r.value > 0) & (r < 0.999 * inner)) | (r > 1.001 * outer)
    if astray.any():
        row = int(astray.argmax())
        raise table.error(
            f"the edges {inner[row]:g} and {outer[row]:g} do not enclose a shell at {r[row]:g}. "
            "Correct the row, or choose other columns as r_inner and r_outer.",
            row,
        )
    return {"r": r} | edges


def _counts(selection: Selection) -> Any:
    """The numbers of particles or cells. A column "n" of other numbers is something else."""
    table, found = selection.table, selection.candidates("count")
    if len(found) > 1:
        raise table.error(
            f"columns {' and '.join(map(table.label, found))} could each be the count. Choose "
            "with columns={'count': NUMBER} (command line: --column count=NUMBER)."
        )
    if not found or table.unit(found[0]) is not None:
        return None
    values = table.numbers(found[0], "non-negative")
    if not (broken := values % 1 != 0).any():
        return values.astype(np.int64)
    if "count" in selection.chosen:
        raise table.error("a count must be a whole number.", int(broken.argmax()), found[0])
    return None


def _as_mass(density: u.Quantity) -> u.Quantity:
    if has_dimension(density, DENSITY):
        return density
    return density * (_ENERGY_DENSITY / (C_LIGHT * KM_S) ** 2).to(DENSITY) / _ENERGY_DENSITY
