"""A density or a wave function on a uniform grid."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._boundary import FloatArray, has_dimension, mask_of, owned, with_unit
from ..._constants import DENSITY
from ..._frozen import Frozen
from ...cosmology._api import Cosmology
from ...exceptions import DataWarning, InputError, UnitError, _warn
from ...io._api import PathLike, as_unit
from .arguments import (
    bare_and_scale,
    epoch,
    factor,
    hubble,
    is_foreign,
    length,
    point,
    shell_edges,
    spelled,
)
from .cells import Stored, slabs
from .tables import shell_table

if TYPE_CHECKING:
    from astropy.table import QTable

#: Cells at a whole distance from the centre stay in their shell, whatever the rounding.
_ROUNDING = 1 - 1e-12


class DensityGrid(Frozen):
    """Densities in the cubic cells of a uniform grid, as fuzzy-dark-matter codes write them.

    The values are not copied, and are read a slab at a time: they may be larger than memory, and
    must not change while the grid is in use. Coordinates follow the order of the array's axes.

    Parameters
    ----------
    density : Quantity, array, memory map or h5py dataset
        The physical density, in three dimensions. A complex array, or a tuple of a real and an
        imaginary part, is a wave function psi, with the density ``|psi|**2``.
    cell_size : Quantity
        The physical side of a cell.
    periodic : bool, optional
    unit : Unit, Quantity or str, optional
        The density that a value of 1, or ``|psi|**2 = 1``, stands for, if the array has no unit.
    centre : Quantity, optional
        By default the peak of a parabola through the logarithms of the densest cell and its
        neighbours, along each axis.
    origin : Quantity, optional
        The coordinates of the middle of cell [0, 0, 0]; by default half a cell on each axis.
    cosmo : Cosmology, optional
        It allows input in h units.
    z : float, optional
        The redshift, which profiles pass on to a fit.

    Examples
    --------
    >>> x = np.arange(16) - 7.2
    >>> rho = np.exp(-(x[:, None, None] ** 2 + x[:, None] ** 2 + x**2) / 8)
    >>> DensityGrid(rho, 1 * u.kpc, unit="Msun/pc3").centre.round(6)
    <Quantity [7.7, 7.7, 7.7] kpc>
    """

    periodic: bool
    cosmo: Cosmology | None
    z: float | None
    _parts: tuple[Any, ...]
    _is_wave: bool
    _scale: float
    _size: float
    _origin: FloatArray
    _given_centre: FloatArray | None

    def __init__(
        self,
        density: ArrayLike | tuple[ArrayLike, ArrayLike],
        cell_size: u.Quantity,
        periodic: bool = True,
        *,
        unit: str | u.UnitBase | u.Quantity | None = None,
        centre: u.Quantity | None = None,
        origin: u.Quantity | None = None,
        cosmo: Cosmology | None = None,
        z: float | None = None,
    ) -> None:
        cosmo, z = epoch(cosmo, z)
        h = hubble(cosmo)
        if not isinstance(periodic, bool | np.bool_):
            raise InputError(f"periodic must be True or False, but got {periodic!r}.")
        parts, is_wave, scale = _field(density, unit, h)
        size = length(cell_size, "cell_size", h)
        first = np.full(3, size / 2) if origin is None else point(origin, "origin", h)
        self._set(_parts=parts, _is_wave=is_wave, _scale=scale, _size=size, _origin=owned(first))
        self._set(periodic=bool(periodic), cosmo=cosmo, z=z)
        self._set(_given_centre=None if centre is None else owned(point(centre, "centre", h)))
        if (
            centre is not None
            and (np.abs(self._peak + 0.5 - self._sides / 2) > self._sides / 2).any()
        ):
            raise InputError(
                f"centre = {spelled(self.centre.value)} lies outside the grid, which runs from "
                f"{spelled(first - size / 2)} to {spelled(first + (self._sides - 0.5) * size)}. "
                "Check its unit, or give the grid's origin."
            )

    @classmethod
    def read(
        cls,
        path: PathLike,
        cell_size: u.Quantity,
        periodic: bool = True,
        *,
        dataset: str | tuple[str, str] | None = None,
        **options: Any,
    ) -> Self:
        """Use a grid in an HDF5 or ``.npy`` file, which stays on disk, or in an ``.npz`` file.

        Parameters
        ----------
        path : path-like
            An array in an ``.npz`` file, as PyUltraLight writes, is read whole, up to 4 GB.
        cell_size : Quantity
        periodic : bool, optional
        dataset : str or pair of str, optional
            The density or psi, or the real and imaginary parts of psi. Needed if the file has
            several datasets of three dimensions.
        **options
            The other keywords of `DensityGrid`. `unit` is needed unless the dataset has an
            attribute "unit" or "units".

        Returns
        -------
        DensityGrid
            The file's grid.
        """
        from .grid_file import stored_field

        field, options["unit"] = stored_field(path, dataset, options.get("unit"))
        return cls(field, cell_size, periodic, **options)

    def __repr__(self) -> str:
        cells = " x ".join(map(str, self.shape))
        return f"<DensityGrid: {cells} cells of {self._size:.4g} kpc{', periodic' * self.periodic}>"

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis."""
        return tuple(self._parts[0].shape)

    @property
    def density(self) -> u.Quantity:
        """The density of every cell, in Msun/kpc^3, as a new array in memory."""
        whole = np.empty(self.shape)
        for indices, values in slabs(self._parts, self._is_wave, list(map(range, self.shape))):
            whole[tuple(slice(a[0], a[-1] + 1) for a in indices)] = values
        whole *= self._scale
        return with_unit(whole, DENSITY)

    @property
    def cell_size(self) -> u.Quantity:
        """The side of a cell, in kpc."""
        return with_unit(self._size, u.kpc)

    @property
    def centre(self) -> u.Quantity:
        """The point that radii are measured from, in kpc."""
        return with_unit(self._origin + self._peak * self._size, u.kpc)

    @property
    def complete_radius(self) -> u.Quantity:
        """The radius, in kpc, of the largest sphere about the centre that the grid holds."""
        return with_unit(self._reach * self._size, u.kpc)

    @property
    def _sides(self) -> np.ndarray:
        return np.array(self.shape)

    @property
    def _reach(self) -> float:
        if self.periodic:
            return min(self.shape) / 2
        return float(np.minimum(self._peak + 0.5, self._sides - 0.5 - self._peak).min())

    @cached_property
    def _peak(self) -> FloatArray:
        """The centre, as a fractional index."""
        if self._given_centre is not None:
            return (self._given_centre - self._origin) / self._size
        highest, cell = 0.0, None
        for indices, values in slabs(self._parts, self._is_wave, list(map(range, self.shape))):
            if (top := values.max()) > highest:
                found = np.argwhere(values == top)[0]
                highest, cell = top, np.array([a[i] for a, i in zip(indices, found, strict=True)])
        if cell is None:
            raise InputError("density is zero in every cell. Check that it is the right array.")
        if not self.periodic and ((cell == 0) | (cell == self._sides - 1)).any():
            raise InputError(
                f"The densest cell, {cell.tolist()}, lies on a face of the grid. Pass "
                "periodic=True if it is periodic, or give the centre."
            )
        block = np.empty((3, 3, 3))
        for indices, values in slabs(
            self._parts, self._is_wave, [range(i - 1, i + 2) for i in cell]
        ):
            block[np.ix_(*(a - i + 1 for a, i in zip(indices, cell, strict=True)))] = values
        lines = np.array([block[:, 1, 1], block[1, :, 1], block[1, 1, :]]).T
        # An empty neighbour has no logarithm; the peak is then not resolved anyway.
        below, at, above = np.log(lines) if lines.all() else lines
        bend = below - 2 * at + above
        peak = cell + 0.5 * (below - above) / np.where(bend < 0, bend, -np.inf)
        return (peak + 0.5) % self._sides - 0.5

    def density_profile(self, edges: u.Quantity | None = None) -> "QTable":
        """The mean density of the cells whose middles lie in each shell.

        `ProfileFitter.from_table` averages its model over the same cells, which it learns from the
        table's ``meta``.

        Parameters
        ----------
        edges : Quantity, optional
            Rising radii. By default shells are a cell wide, or a tenth of their radius where that
            is more, and run from 0 to `complete_radius`.

        Returns
        -------
        QTable
            "r" (the cells' mean radius), "r_inner", "r_outer", "rho" and "count" of cells. Shells
            without a cell are left out. Cells have no shot noise, so there is no error.
        """
        if edges is None:
            steps = _default_edges(self._reach)
        else:
            steps = shell_edges(edges, hubble(self.cosmo)) / self._size
        if steps[-1] > self._reach * (1 + 1e-9):
            raise InputError(
                f"edges reaches {steps[-1] * self._size:g} kpc, but the largest sphere about the "
                f"centre that the grid holds has {self.complete_radius:g}. Stay within that."
            )
        peak, limits = self._peak, (steps * _ROUNDING) ** 2
        ranges = [range(math.ceil(x - steps[-1]), math.floor(x + steps[-1]) + 1) for x in peak]
        sums = np.zeros((3, len(steps) + 1))
        for indices, values in slabs(self._parts, self._is_wave, ranges):
            x, y, z = ((a - middle) ** 2 for a, middle in zip(indices, peak, strict=True))
            r2 = (x[:, None] + y)[:, :, None] + z
            inside = r2 < limits[-1]
            r2, values = r2[inside], values[inside]
            bins = np.searchsorted(limits, r2, side="right")
            sums += [np.bincount(bins, w, len(steps) + 1) for w in (None, np.sqrt(r2), values)]
        if not (kept := np.flatnonzero(sums[0, 1:-1])).size:
            raise InputError(
                f"No cell has its middle between {steps[0] * self._size:g} and "
                f"{steps[-1] * self._size:g} kpc from the centre. A cell is {self._size:g} kpc."
            )
        count, radii, total = sums[:, kept + 1]
        rho = total / count * self._scale
        if self._given_centre is None and steps[0] == 0 and len(rho) > 1:
            _warning_on_resolution(radii / count, rho)
        return shell_table(
            radii / count * self._size,
            steps[kept] * self._size,
            steps[kept + 1] * self._size,
            {"rho": rho * DENSITY, "count": count.astype(np.int64)},
            z=self.z,
            cell_kpc=self._size,
            cell_xyz=(peak % 1).tolist(),
        )


def cell_radii(offset: FloatArray, edges: FloatArray) -> tuple[FloatArray, np.ndarray]:
    """The sorted radii of the cells around a centre, and where some edges fall among them.

    All lengths are in cells, and `offset` is the centre's from the middle of one.
    """
    reach = math.ceil(np.max(edges, initial=0)) + 1
    x, y, z = ((np.arange(-reach, reach + 1) - middle) ** 2 for middle in offset)
    r2 = np.sort(((x[:, None] + y)[:, :, None] + z).ravel())
    return np.sqrt(r2), np.searchsorted(r2, (edges * _ROUNDING) ** 2)


def _warning_on_resolution(r: FloatArray, rho: FloatArray) -> None:
    if (r[rho < rho[0] / 2] < 1.6).any():
        _warn(
            "The density halves within a cell and a half of its peak, so the grid does not "
            "resolve a core there.",
            DataWarning,
        )


def _default_edges(reach: float) -> FloatArray:
    if reach < 2:
        raise InputError(
            f"The grid reaches only {reach:.2g} cells from its centre, too few for a profile."
        )
    if reach < 11:
        return np.arange(math.floor(reach) + 1.0)
    outer = np.geomspace(10, reach, math.floor(math.log(reach / 10, 1.1)) + 1)
    return np.concatenate([np.arange(10.0), outer])


def _field(density: Any, unit: Any, h: float | None) -> tuple[tuple[Any, ...], bool, float]:
    """The arrays, whether they are a wave function, and the factor to Msun/kpc^3."""
    given = density if isinstance(density, tuple) and len(density) == 2 else (density,)
    parts, scales, is_wave = [], set(), len(given) == 2
    for part in given:
        if mask_of(part).any():
            raise InputError("density has masked cells. Fill them first.")
        has_unit = is_foreign(part) or getattr(part, "unit", None) is not None
        if has_unit and unit is not None:
            raise UnitError("density has a unit of its own, so leave unit out.")
        if not has_unit and unit is None:
            raise UnitError(
                "density needs a unit. Pass the density that a value of 1 stands for, as in "
                "unit=u.Msun / u.kpc**3; this does not copy the array."
            )
        if not has_unit:
            scale = factor(as_unit(unit, "unit"), DENSITY, "unit", h)
            if type(part).__module__.startswith("h5py") and hasattr(part, "shape"):
                part = Stored(part, keep_open=True)
            part = part if isinstance(part, Stored) else np.asarray(part)
        elif isinstance(part, u.Quantity) and has_dimension(part, DENSITY**0.5):
            is_wave, scale = True, factor(part.unit**2, DENSITY, "|psi|^2", h)
            part = part.view(np.ndarray)
        else:
            part, scale = bare_and_scale(part, DENSITY, "density", h)
            if is_wave or part.dtype.kind == "c":
                raise UnitError(
                    "psi must be in the square root of a density, such as (u.Msun / u.kpc**3)**0.5."
                    " Or pass it bare, with the density of |psi|^2 = 1 as unit."
                )
        if len(part.shape) != 3 or min(part.shape) < 3 or part.dtype.kind not in "fiuc":
            raise InputError(
                "density must be numbers in three dimensions of three cells or more, but has shape "
                f"{part.shape} and type {part.dtype}."
            )
        parts.append(part)
        scales.add(scale)
    is_complex = any(part.dtype.kind == "c" for part in parts)
    if len(parts) == 2 and (is_complex or len(scales) > 1 or parts[0].shape != parts[1].shape):
        raise InputError("The two parts of psi must be real, and of one shape and unit.")
    return tuple(parts), is_wave or is_complex, scales.pop()
