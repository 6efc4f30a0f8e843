"""What one lens and a sum of lenses share: maps, images and export.

Each lens has a `Deflector` with three fields, "density", "shear" and "deflection", which add over
the lenses of a plane. A map takes them at points and an image averages them over pixels; both then
divide by the critical density.
"""

from collections.abc import Callable, Iterable
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from .._boundary import FloatArray, Floats, common_shape, plain, to_scalar, with_unit
from .._constants import SURFACE_DENSITY
from .._frozen import Frozen, hashable
from .._numerics.chunks import in_chunks
from .._registry import choose, merge_references
from ..exceptions import DataWarning, InputError, _warn
from ..profiles._api import warn_if_changed
from ._deflector import ComplexArray, Deflector
from ._lenstronomy import AnyLens, export
from ._pixels import pixel_means
from ._sky import ARCSEC_PER_RAD, Tile, image_tiles, warn_if_wide
from ._sources import magnification, scaled

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.nddata import CCDData
    from astropy.wcs import WCS

_QUANTITIES = (
    *("convergence", "surface_density", "shear_1", "shear_2"),
    *("deflection_x", "deflection_y", "magnification"),
)
#: Positions evaluated at once. Each piece builds its own tables, so pieces are long.
_CHUNK = 2**17
#: From the name of a deflector's field to its values, summed over the lenses.
#: Values on the plane: real for the density, and complex for the shear and the deflection.
_Field: TypeAlias = NDArray[Any]
_Fields = Callable[[str], _Field]
#: Takes a field's name, its values, and those with another continuation of a tabulated profile.
_Comparison = Callable[[str, _Field, _Field], None]


class LensPlane(Frozen):
    """Mass at one redshift, on a plane with x to the west and y to the north."""

    @property
    def _lenses(self) -> tuple[AnyLens, ...]:
        raise NotImplementedError

    def __add__(self, other: "LensPlane") -> "LensSum":
        if not isinstance(other, LensPlane):
            return NotImplemented
        return LensSum(*self._lenses, *other._lenses)

    def __radd__(self, other: int) -> "LensPlane":
        # The built-in sum() starts from 0.
        return self if type(other) is int and other == 0 else NotImplemented

    def convergence_map(self, x: u.Quantity, y: u.Quantity) -> Floats:
        """Kappa at positions on the sky, as lengths or angles; x is west and y north.

        For means over pixels, see `image`.

        Parameters
        ----------
        x, y : Quantity
            They broadcast, so for a grid pass ``x[None, :]`` and ``y[:, None]``.

        Returns
        -------
        float or ndarray
        """
        return plain(self._at(x, y, lambda f: self._lensed(f("density")), float, warn_at_cusp=True))

    def shear_map(self, x: u.Quantity, y: u.Quantity) -> tuple[Floats, Floats]:
        """The shear (gamma_1, gamma_2) at positions on the sky.

        A positive gamma_1 stretches along x, and a positive gamma_2 along the diagonal x = y.

        Parameters
        ----------
        x, y : Quantity
            As in `convergence_map`.

        Returns
        -------
        gamma_1, gamma_2 : float or ndarray
        """
        shear = self._at(x, y, lambda f: self._lensed(f("shear")), complex, warn_at_cusp=True)
        return plain(shear.real), plain(shear.imag)

    def deflection_map(self, x: u.Quantity, y: u.Quantity) -> tuple[u.Quantity, u.Quantity]:
        """The reduced deflection (alpha_x, alpha_y) in arcsec; 0 at a lens's own centre.

        An image at the angles (x, y) has its source at (x - alpha_x, y - alpha_y).

        Parameters
        ----------
        x, y : Quantity
            As in `convergence_map`.

        Returns
        -------
        alpha_x, alpha_y : Quantity
        """
        angle = self._at(x, y, self._deflection, complex)
        return with_unit(angle.real, u.arcsec), with_unit(angle.imag, u.arcsec)

    def magnification_map(self, x: u.Quantity, y: u.Quantity) -> Floats:
        """1 / ((1 - kappa)^2 - gamma_1^2 - gamma_2^2), negative for a mirrored image.

        Parameters
        ----------
        x, y : Quantity
            As in `convergence_map`.

        Returns
        -------
        float or ndarray
        """
        return plain(self._at(x, y, self._magnification, float))

    def image(
        self, wcs: "WCS", shape: tuple[int, int], centre: "SkyCoord", quantity: str = "convergence"
    ) -> "CCDData":
        """Means over the pixels of an image, which are finite even at a cusp or a point mass.

        Parameters
        ----------
        wcs : astropy.wcs.WCS
            Any projection, in any celestial frame. Pixels that are off the sky are masked.
        shape : (int, int)
            The numbers of rows and columns.
        centre : SkyCoord
            Where x = y = 0. Whatever the frames, x is west and y north there in ICRS.
        quantity : str
            "convergence", "surface_density" (Msun/kpc^2), "shear_1", "shear_2", "deflection_x",
            "deflection_y" (arcsec) or "magnification". The components refer to x and y, not to
            the pixel axes. The magnification is that of the mean convergence and shear.

        Returns
        -------
        astropy.nddata.CCDData
        """
        from astropy.nddata import CCDData

        quantity, lens = choose("quantity", quantity, _QUANTITIES), self._lenses[0]
        self._refuse_arrays("An image")
        tiles = image_tiles(wcs, shape, centre)
        values, mask = self._tiled(quantity, tiles, (int(shape[0]), int(shape[1])))
        units = {"surface_density": SURFACE_DENSITY}
        unit = u.arcsec if quantity.startswith("deflection") else units.get(quantity, u.one)

        # astropy writes no unit for a dimensionless image, and then refuses to read it.
        meta = {"BUNIT": "1"} if unit is u.one else {}
        facts = {"BTYPE": quantity, "ZLENS": lens.z_lens}
        facts |= {"ZSOURCE": lens.z_source} if lens._sources.weights is None else {}
        return CCDData(
            values,
            unit=unit,
            wcs=wcs.deepcopy(),
            mask=mask if mask.any() else None,
            meta=meta | facts,
        )

    def _tiled(
        self, quantity: str, tiles: Iterable[Tile], shape: tuple[int, int]
    ) -> tuple[FloatArray, NDArray[np.bool_]]:
        """An image and its mask, a tile at a time to bound the memory. It warns once for all."""
        values, mask = np.full(shape, np.nan), np.ones(shape, dtype=bool)
        widest, reach = 0.0, np.zeros(len(self._lenses))
        guessed: dict[str, list[tuple[complex, complex]]] = {}

        def keep_worst(what: str, found: _Field, varied: _Field) -> None:
            worst = np.argmax(np.nan_to_num(np.abs(varied / found - 1)))
            guessed.setdefault(what, []).append((found.flat[worst], varied.flat[worst]))

        for where, corners in tiles:
            off = np.isnan(corners)
            mask[where] = unseen = off[:-1, :-1] | off[:-1, 1:] | off[1:, 1:] | off[1:, :-1]
            if unseen.all():
                continue
            corners = np.where(off, corners[~off][0], corners)
            widest = max(widest, np.abs(corners).max())
            corners *= self._lenses[0]._distance
            furthest = [np.abs(part._deflector.stretched(corners)).max() for part in self._lenses]
            reach = np.maximum(reach, furthest)
            found = self._pixel_values(quantity, corners, unseen, keep_worst)
            values[where] = np.where(unseen, np.nan, found)

        if mask.all():
            raise InputError(f"No pixel of an image of shape {shape} is on the sky. Check wcs.")
        warn_if_wide("The image", np.float64(widest))
        for part, zeta in zip(self._lenses, reach, strict=True):
            part._check_reach(zeta, "The image's reach")
        for what, pairs in guessed.items():
            warn_if_changed(what, *np.transpose(pairs))
        return values, mask

    def _pixel_values(
        self, quantity: str, corners: ComplexArray, mask: NDArray[np.bool_], compare: _Comparison
    ) -> FloatArray:
        def fields(field: str) -> _Field:
            means = partial(pixel_means, field=field, corners=corners, mask=mask)
            return self._summed(field, means, compare)

        if quantity == "surface_density":
            values = fields("density")
        elif quantity == "magnification":
            values = self._magnification(fields)
        elif quantity.startswith("deflection"):
            values = self._deflection(fields)
        else:
            values = self._lensed(fields("density" if quantity == "convergence" else "shear"))
        return values.imag if quantity.endswith(("_2", "_y")) else values.real

    def lenstronomy_model(
        self, *, R_min: u.Quantity | None = None, R_max: u.Quantity | None = None
    ) -> tuple[list[str], list[dict[str, Floats]]]:
        """The names and arguments for lenstronomy: ``LensModel(names).alpha(x, y, kwargs)``.

        Its x and y are ours, in arcsec. Point masses and circular NFW haloes, truncated or not,
        carry over exactly. Anything else becomes a sum of Gaussians, and a `CalibrationWarning`
        says where its deflection, convergence or shear is off by more than 1e-3.

        Parameters
        ----------
        R_min, R_max : Quantity, optional
            The distances from each lens's centre between which that holds, as lengths or angles.
            By default they are 0.01 times a profile's smallest scale and 30 times its largest, or
            the ends of a table.

        Returns
        -------
        names : list of str
        kwargs : list of dict
        """
        self._refuse_arrays("A lenstronomy model")
        lens = self._lenses[0]
        if lens._sources.weights is not None:
            raise InputError("A lenstronomy model has one z_source. Leave out source_weights.")
        limits = [
            None if value is None else to_scalar(lens._length(value, name, "positive"), name)
            for name, value in (("R_min", R_min), ("R_max", R_max))
        ]
        return export(self._lenses, *limits)

    def _refuse_arrays(self, what: str) -> None:
        for lens in self._lenses:
            if shape := common_shape(**lens._arrays):
                raise InputError(
                    f"{what} needs single values, but the lens holds arrays of shape {shape}. "
                    "Build one Lens for each halo and source redshift; lenses add with +."
                )

    def _at(
        self,
        x: u.Quantity,
        y: u.Quantity,
        quantity: Callable[[_Fields], _Field],
        dtype: type,
        warn_at_cusp: bool = False,
    ) -> _Field:
        """A quantity that follows from the fields, at a user's positions."""
        x, y = self._lenses[0]._sky_position(x, y)
        positions = np.broadcast_to(0.0, common_shape(x=x, y=y))
        # Arrays of lenses cannot be cut, and a table's warning is about all positions at once.
        whole = positions.size <= _CHUNK or any(
            common_shape(**lens._arrays) or lens._variant is not None for lens in self._lenses
        )

        def over_positions(function: Callable[[_Field], _Field], dtype: type) -> _Field:
            if whole:
                return function(x + 1j * y)
            found = in_chunks(lambda x, y: function(x + 1j * y), x, y, size=_CHUNK, dtype=dtype)
            return np.asarray(found)

        def on_cusp(lens: AnyLens) -> bool:
            common_shape(positions=positions, **lens._arrays)
            zeta = over_positions(lambda z: np.abs(lens._deflector.stretched(z)), float)
            lens._check_reach(zeta, "The distance from the centre")
            if not warn_at_cusp or np.all(zeta):
                return False
            central = self._lensed(lens._deflector.mean_inside(0.0))
            return bool(np.any((zeta == 0) & np.isinf(central)))

        def at(z: _Field) -> _Field:
            return quantity(lambda field: self._summed(field, methodcaller(field, z)))

        if sum(map(on_cusp, self._lenses)):
            _warn(
                "A position lies exactly on a cusp or a point mass. There the convergence is "
                "infinite, and the shear, having no direction, is given as 0. Use image() for "
                "means over pixels, or move the grid off the centre.",
                DataWarning,
            )
        return over_positions(at, dtype)

    def _summed(
        self,
        field: str,
        function: Callable[[Deflector], _Field],
        compare: _Comparison = warn_if_changed,
    ) -> _Field:
        # A cusp's centre is infinite, and what follows from it is replaced.
        with np.errstate(divide="ignore", invalid="ignore"):
            values = cast(_Field, sum(function(lens._deflector) for lens in self._lenses))
            if any(lens._variant is not None for lens in self._lenses):
                each = (function((p._variant or p)._deflector) for p in self._lenses)
                varied = cast(_Field, sum(each))
                compare("surface density" if field == "density" else field, values, varied)
        return values

    def _lensed(self, values: _Field) -> _Field:
        return cast(_Field, scaled(values, self._lenses[0]._sources.efficiency))

    def _deflection(self, fields: _Fields) -> _Field:
        return self._lensed(fields("deflection")) * (ARCSEC_PER_RAD / self._lenses[0]._distance)

    def _magnification(self, fields: _Fields) -> _Field:
        density, shear = fields("density"), np.abs(fields("shear"))
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._lenses[0]._sources.mean(magnification, density, shear)


class LensSum(LensPlane):
    """Lenses at one redshift, each with its own position: what ``a + b`` returns.

    `parts` holds them. It has their maps, `image` and `lenstronomy_model`.
    """

    parts: tuple[AnyLens, ...]

    def __init__(self, *lenses: AnyLens) -> None:
        first = lenses[0]
        for other in lenses[1:]:
            for name, same in (
                ("cosmo", other.cosmo._background == first.cosmo._background),
                ("z_lens", hashable(other._z_lens) == hashable(first._z_lens)),
                ("z_source", other._sources == first._sources),
            ):
                if not same:
                    raise InputError(
                        f"Lenses add only in one plane, before the same sources, but {first!r} "
                        f"and {other!r} differ in {name}. Build both with the same."
                    )
        common_shape(
            **{
                f"lens {i}": np.broadcast_to(0.0, common_shape(**lens._arrays))
                for i, lens in enumerate(lenses)
            }
        )
        self._set(parts=lenses)

    @property
    def _lenses(self) -> tuple[AnyLens, ...]:
        return self.parts

    @property
    def references(self) -> tuple[str, ...]:
        """The works to cite."""
        return merge_references(*(lens.references for lens in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))
