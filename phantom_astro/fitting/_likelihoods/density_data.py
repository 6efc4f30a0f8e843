"""A user's binned densities, checked and put in order."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._boundary import FloatArray, as_quantity, mask_of, to_number, to_value
from ..._constants import DENSITY
from ...data._api import foreign_to_quantity
from ...exceptions import DataWarning, InputError, _warn
from .averages import Cells, Points, Shells
from .bins import enough_bins, rows_in_range, same_length

#: Files round their radii.
_ROUNDING = 1e-3


class Binned:
    """Columns in kpc and Msun/kpc^3, with NaN for gaps; `rows` are those within the range."""

    r: FloatArray
    rho: FloatArray
    error: FloatArray | None

    def __init__(
        self,
        r: u.Quantity,
        rho: u.Quantity,
        error: u.Quantity | None,
        edges: u.Quantity | tuple[u.Quantity, u.Quantity] | None,
        limits: dict[str, u.Quantity | None],
        h: float | None,
        count: ArrayLike | None = None,
        grid: tuple[float, FloatArray] | None = None,
    ) -> None:
        self.in_dex = _is_dex(getattr(error, "unit", None))
        self.r, self.rho = _with_gaps(r, u.kpc, "r", h), _with_gaps(rho, DENSITY, "rho", h)
        unit = u.dex if self.in_dex else DENSITY
        self.error = None if error is None else _with_gaps(error, unit, "error", h)
        if self.error is not None and not self.error.ndim:
            self.error = np.full(self.rho.shape, self.error)
        same_length(r=self.r, rho=self.rho, error=self.error)
        if (self.r < 0).any():
            raise InputError(f"r must not be negative, but reaches {np.nanmin(self.r):g} kpc.")
        self.edges = None if edges is None else _paired(edges, self.r, h)
        self.count = (
            None if count is None else np.asarray(to_number(count, "count", domain="non-negative"))
        )
        self.grid = grid
        if self.edges is not None and grid is None:
            # An empty shell has no mean radius, and the first may be listed at 0.
            self.r = np.where(self.r > 0, self.r, self.edges.mean(axis=0))
        self.rows = rows_in_range(
            np.nan_to_num(self.r), limits, lambda x, label: to_value(x, u.kpc, label, h=h)
        )

    def kept(self, usable: NDArray[np.bool_], what: str) -> NDArray[np.intp]:
        """The rows in range that are `usable`, with a warning of the others."""
        rows = self.rows
        if not (good := (usable & ((self.r > 0) | (self.grid is not None)))[rows]).all():
            _warn(
                f"{np.sum(~good)} of {len(rows)} bins are {what}, and were dropped; the first is "
                f"at index {rows[~good].min()}.",
                DataWarning,
            )
        enough_bins(int(good.sum()), 3, len(self.r))
        return rows[good]

    def bins(self, rows: NDArray[np.intp]) -> Points:
        """The `Points`, `Shells` or `Cells` over which these rows average the density."""
        if self.edges is None:
            return Points(self.r[rows])
        inner, outer = self.edges[:, rows]
        if self.grid is None:
            return Shells(self.r[rows], inner, outer)
        return Cells(self.r[rows], inner, outer, *self.grid)

    @property
    def is_shot_noise(self) -> bool:
        """Whether the counts are of particles, and any errors are just their shot noise."""
        if self.count is None or self.edges is None or self.grid is not None or self.in_dex:
            return False
        known = ~np.isnan(self.rho)
        filled = self.rho > 0
        if (filled != (self.count > 0))[known].any() or not filled.any():
            return False
        rho, count = self.rho[filled], self.count[filled]
        if self.error is None:
            mass = rho * np.diff(self.edges[:, filled] ** 3, axis=0)[0] / count
            return bool(mass.max() < 1.02 * mass.min())
        # Whatever the masses, shot noise lies between these two.
        share = self.error[filled] / rho
        return bool(((share > 0.98 / np.sqrt(count)) & (share < 1.02)).all())


def table_columns(table: Any) -> dict[str, Any]:
    """The keywords of `Binned` that a table holds."""
    names = list(getattr(table, "colnames", None) or (table if isinstance(table, Mapping) else ()))
    if "rho" not in names or "r" not in names:
        raise InputError(
            "table must be a table with the columns 'r' and 'rho', as density_profile and "
            f"read_density_profile give, but it has {names or 'no columns'}."
        )
    found = {key: table[key] if key in names else None for key in ("r", "rho", "error", "count")}
    if "error_dex" in names:
        found["error"] = np.asarray(table["error_dex"]) * u.dex
    sides = [table[key] for key in ("r_inner", "r_outer") if key in names]
    if len(sides) == 1:
        raise InputError("table has only one of 'r_inner' and 'r_outer'. Give both, or neither.")
    meta = table_meta(table)
    has_grid = bool(sides) and "cell_kpc" in meta and "cell_xyz" in meta
    grid = (float(meta["cell_kpc"]), np.array(meta["cell_xyz"], float)) if has_grid else None
    return found | {"edges": tuple(sides) or None, "grid": grid}


def table_meta(table: Any) -> dict[str, Any]:
    """A table's meta, under the keys that it had before FITS made capitals of them."""
    return {str(key).lower(): value for key, value in getattr(table, "meta", {}).items()}


def _paired(
    edges: u.Quantity | tuple[u.Quantity, u.Quantity], r: FloatArray, h: float | None
) -> FloatArray:
    """Each bin's inner and outer edge, of shape (2, bins)."""

    def radii(values: u.Quantity) -> FloatArray:
        values = foreign_to_quantity(values, u.kpc, "edges")
        return np.asarray(to_value(values, u.kpc, "edges", h=h, domain="non-negative"))

    if isinstance(edges, tuple | list) and len(edges) == 2 and all(map(np.ndim, edges)):
        same_length(r=r, inner=edges[0], outer=edges[1])
        pairs = np.array([radii(side) for side in edges])
    elif np.shape(found := radii(edges)) == (len(r) + 1,):
        found = np.sort(found)
        places = np.arange(len(r)) if np.isnan(r).any() else r.argsort().argsort()
        pairs = np.array([found[places], found[places + 1]])
    else:
        raise InputError(
            f"edges must be {len(r) + 1} radii for these {len(r)} bins, or a pair (inner, outer) "
            f"with {len(r)} each, but has shape {np.shape(found)}."
        )
    inner, outer = pairs
    astray = ((r > 0) & (r < inner * (1 - _ROUNDING))) | (r > outer * (1 + _ROUNDING))
    if (bad := np.flatnonzero(astray | (inner >= outer))).size:
        i = bad[0]
        raise InputError(
            f"edges must enclose each bin, but r[{i}] = {r[i]:g} kpc has the edges {inner[i]:g} "
            f"and {outer[i]:g} kpc. Check their order and their unit."
        )
    order = np.argsort(inner)
    if (bad := np.flatnonzero(inner[order[1:]] < outer[order[:-1]] * (1 - _ROUNDING))).size:
        first, second = order[bad[0] : bad[0] + 2]
        raise InputError(
            f"edges must not overlap, but bin {first} ends at {outer[first]:g} kpc and bin "
            f"{second} begins at {inner[second]:g}. Give the density in shells, of one halo."
        )
    return pairs


def _is_dex(unit: u.UnitBase | None) -> bool:
    """Whether errors are logarithmic. Those of a column of log densities carry its own unit."""
    return getattr(unit, "function_unit", unit) == u.dex


def _with_gaps(column: u.Quantity, unit: u.UnitBase, name: str, h: float | None) -> FloatArray:
    """A user's column as floats in `unit`, with NaN where it is masked or NaN."""
    column = foreign_to_quantity(column, unit, name)
    mask = mask_of(column)
    if mask.dtype == bool and mask.any():
        column = column.unmasked if hasattr(column, "unmasked") else column.filled(0)
    if unit == u.dex:
        column, unit = np.asarray(column) * u.one, u.one
    column = as_quantity(column, name, unit)
    gaps = mask | np.isnan(column.value)
    values = to_value(
        np.where(gaps, 0, column.value) * column.unit, unit, name, h=h, domain="finite"
    )
    return np.where(gaps, np.nan, values)
