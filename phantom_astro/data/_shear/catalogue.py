"""The measured shapes of background galaxies."""

from typing import TYPE_CHECKING, Any, Self

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from ..._boundary import Domain, FloatArray, owned, to_number
from ..._registry import choose
from ...exceptions import InputError
from ...io._api import ColumnChoices, PathLike, UnitChoices
from .._from_table import FromTable
from .limits import implausible

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.cosmology import FLRW
    from astropy.table import QTable, Table

    from ...cosmology import Cosmology


class ShearCatalogue(FromTable):
    """Galaxy shapes on the sky, from which `profile` measures the shear around lenses.

    The arguments are also attributes, and ``len(catalogue)`` counts the galaxies.

    Parameters
    ----------
    coordinates : SkyCoord
        In any frame. West and north, below, are that frame's.
    e1, e2 : array_like
        The ellipticity, less any additive bias. It may exceed 1. A positive e1 is a stretch from
        east to west, and a positive e2 one from south-east to north-west: x is west and y north.
    weights : array_like, optional
        Such as 1 / (e_rms^2 + sigma^2); equal by default. Galaxies of weight 0 are ignored.
    z : array_like, optional
        The redshifts, one for each galaxy or one for all.
    flip_e2 : bool
        True for shapes whose x is east. The attribute `e2` stays as given.
    m : array_like, optional
        The multiplicative bias: each bin is divided by 1 + <m>. For a response R, pass R - 1.
    ellipticity : {"epsilon", "distortion"}
        For the axis ratio q, whether ``|e|`` is (1 - q) / (1 + q), whose mean is the reduced
        shear, or (1 - q^2) / (1 + q^2). Then each bin is divided by 2 (1 - <e_rms^2>) too
        (Bernstein & Jarvis 2002, AJ 123, 583), which holds to first order in the shear.
    e_rms : array_like, optional
        For a distortion, the intrinsic dispersion of each component.

    Examples
    --------
    >>> from astropy.coordinates import SkyCoord
    >>> places = SkyCoord([0.1, 0, 359.9, 0], [0, 0.1, 0, -0.1], unit="deg")
    >>> sources = ShearCatalogue(places, e1=[-0.2, 0.2, -0.2, 0.2], e2=[0, 0, 0, 0])
    >>> bins = sources.profile(SkyCoord(0, 0, unit="deg"), [1, 10] * u.arcmin)
    >>> print(f"{bins['g_t'][0]:.2f} at {bins['R'][0]:.1f}")
    0.20 at 6.0 arcmin
    """

    e1: FloatArray
    e2: FloatArray
    weights: FloatArray
    z: FloatArray | None
    flip_e2: bool
    m: FloatArray | None
    ellipticity: str
    e_rms: FloatArray | None
    _lon: FloatArray
    _lat: FloatArray
    _frame: "_Frame"

    def __init__(
        self,
        coordinates: "SkyCoord",
        e1: ArrayLike,
        e2: ArrayLike,
        weights: ArrayLike | None = None,
        z: ArrayLike | None = None,
        flip_e2: bool = False,
        *,
        m: ArrayLike | None = None,
        ellipticity: str = "epsilon",
        e_rms: ArrayLike | None = None,
    ) -> None:
        from ...lensing._api import checked_coordinates, longitude_latitude

        if hasattr(coordinates, "itercols"):
            raise InputError(
                "coordinates must be a SkyCoord. For a table, use ShearCatalogue.read."
            )
        coordinates = checked_coordinates(coordinates, "coordinates")
        if coordinates.ndim != 1 or not len(coordinates):
            raise InputError(
                f"coordinates must be a list of positions, but has shape {coordinates.shape}."
            )
        if not isinstance(flip_e2, bool | np.bool_):
            raise InputError(f"flip_e2 must be True or False, but got {flip_e2!r}.")
        ellipticity = choose("ellipticity", ellipticity, ("epsilon", "distortion"))
        if (e_rms is None) == (ellipticity == "distortion"):
            raise InputError(
                "ellipticity='distortion' and e_rms, the intrinsic dispersion of each component, "
                "go together. Give both, or for shapes whose mean is the shear, neither."
            )
        weights = 1.0 if weights is None else weights
        given = {"e1": e1, "e2": e2, "weights": weights, "z": z, "m": m, "e_rms": e_rms}
        columns = {
            name: _column(values, name, len(coordinates))
            for name, values in given.items()
            if values is not None or name in ("e1", "e2")
        }
        if found := implausible(columns):
            name, row, text = found
            raise InputError(f"{name}{'' if row is None else [row]}: {text}")
        lon, lat = longitude_latitude(coordinates, "coordinates")
        self._set(**given | columns, flip_e2=bool(flip_e2), ellipticity=ellipticity)
        self._set(_lon=owned(lon), _lat=owned(lat), _frame=_Frame(coordinates))

    @classmethod
    def read(
        cls,
        path: "PathLike | Table",
        *,
        columns: ColumnChoices | None = None,
        units: UnitChoices | None = None,
        **options: Any,
    ) -> Self:
        """Read a FITS, text, CSV, ECSV or VOTable file, or an astropy Table.

        Four or five columns without a header are RA, Dec, e1, e2 and the weight. The columns of
        DES, HSC and KiDS are recognised. A shear response, from R11 and R22 or from
        metacalibration's sheared shapes, becomes part of `m`, and the additive biases c1 and c2 are
        subtracted, each with a warning unless you choose its column.

        Parameters
        ----------
        path : path-like or astropy Table
            Positions are ICRS, unless the table has a SkyCoord column.
        columns : dict, optional
            For "ra", "dec", "e1", "e2", "weights", "z", "m", "e_rms", "R11", "R22", "c1" or "c2",
            the column's name or its number counted from 1; None leaves it out. Needed only where
            the header does not settle it. "ignore" lists columns to pass over without a warning.
        units : dict, optional
            For "ra" and "dec", if the header states none. The default is degrees.
        **options
            `flip_e2`, `ellipticity`, or `weights`, `z`, `m` or `e_rms` in place of a column.

        Returns
        -------
        ShearCatalogue
            One row for each source galaxy.

        Raises
        ------
        FileFormatError
            If the file cannot be read without guessing. The message names the row and column.
        """
        from .file import catalogue_arguments

        found, used = catalogue_arguments(path, columns, units, options)
        return cls(**found)._read_from(used)

    @property
    def coordinates(self) -> "SkyCoord":
        """The galaxies' positions."""
        from astropy.coordinates import SkyCoord, UnitSphericalRepresentation

        angles = UnitSphericalRepresentation(self._lon * u.rad, self._lat * u.rad)
        return SkyCoord(self._frame.frame.realize_frame(angles))

    def profile(
        self,
        centre: "SkyCoord",
        edges: u.Quantity,
        *,
        z_lens: ArrayLike | None = None,
        cosmo: "Cosmology | FLRW | None" = None,
        z_margin: float = 0.0,
        comoving: bool = False,
        lens_weights: ArrayLike | None = None,
        jackknife: int | ArrayLike | None = None,
    ) -> "QTable":
        """The mean tangential and cross shear in rings about one lens, or stacked over many.

        Separations and directions are exact on the sphere. Empty bins are left out, with a warning.

        Parameters
        ----------
        centre : SkyCoord
            One position, or an array of them for a stack.
        edges : Quantity
            Rising angles; or lengths, which need `z_lens` and `cosmo`.
        z_lens : array_like, optional
            If the galaxies have redshifts, only those beyond ``z_lens + z_margin`` are used.
        cosmo : Cosmology or astropy FLRW, optional
            With the galaxies' redshifts, it gives DeltaSigma.
        z_margin : float
        comoving : bool
            Whether lengths and areas are comoving, and not physical.
        lens_weights : array_like, optional
            Each lens's weight in a stack.
        jackknife : int or array_like, optional
            The number of regions to leave out in turn: patches of sky for a stack, sectors for
            one lens. Or a region's label for each lens. With 0, the errors are shape noise. By
            default a stack has up to 100 regions, if it has lenses for over 2 (bins + 2).

        Returns
        -------
        QTable
            R and R_std, the weighted mean and spread of the sources' radii, R_inner, R_outer, g_t,
            g_x, error and count. With DeltaSigma come DeltaSigma_x, DeltaSigma_error and the
            effective Sigma_crit, in Msun/pc^2. A jackknife gives the errors, and adds the rows of
            covariance and DeltaSigma_covariance, whose columns are numbered by bin.
        """
        from ...lensing._api import checked_coordinates, longitude_latitude
        from .rings import Rings
        from .table import shear_table

        centre = checked_coordinates(centre, "centre")
        centre = centre.transform_to(self._frame.frame, merge_attributes=False)
        lon, lat = longitude_latitude(centre, "centre")
        rings = Rings(
            np.asarray(lon),
            np.asarray(lat),
            edges,
            z_lens=z_lens,
            cosmo=cosmo,
            z_margin=z_margin,
            comoving=comoving,
            lens_weights=lens_weights,
            jackknife=jackknife,
        )
        if rings.margin and (self.z is None or rings.z is None):
            raise InputError("z_margin has no effect without z_lens and the galaxies' redshifts.")
        sources = {
            "lon": self._lon,
            "lat": self._lat,
            "e1": self.e1,
            "e2": -self.e2 if self.flip_e2 else self.e2,
            "weights": self.weights,
            "z": self.z,
            "m": self.m,
            "variance": None if self.e_rms is None else self.e_rms**2,
        }
        known = {name: values for name, values in sources.items() if values is not None}
        return shear_table(known, rings, self.flip_e2)

    def __len__(self) -> int:
        return len(self.e1)

    def __repr__(self) -> str:
        parts = [f"{len(self)} galaxies", "weighted" if np.ptp(self.weights) else "unweighted"]
        parts += [] if self.z is None else [f"median z {np.median(self.z):.3g}"]
        parts += [] if self.m is None else [f"mean m {np.average(self.m, None, self.weights):.3g}"]
        parts += ["distortions"] * (self.e_rms is not None) + ["e2 flipped"] * self.flip_e2
        return f"<ShearCatalogue: {', '.join(parts)}>"


class _Frame:
    """A frame without data, which unlike astropy's can be hashed."""

    def __init__(self, coordinates: "SkyCoord") -> None:
        self.frame = coordinates.frame.replicate_without_data()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Frame) and self.frame.is_equivalent_frame(other.frame)

    def __hash__(self) -> int:
        return hash(self.frame.name)


def _column(values: ArrayLike | None, name: str, count: int) -> FloatArray:
    domain: Domain = "finite" if name in ("e1", "e2", "m") else "non-negative"
    floats = to_number(values, name, domain=domain)
    if np.shape(floats) != (count,) and (np.ndim(floats) or name in ("e1", "e2")):
        raise InputError(
            f"{name} needs one value for each of the {count} positions, but has shape "
            f"{np.shape(floats)}."
        )
    return owned(np.broadcast_to(floats, (count,)))
