"""The fluctuations of a lens's convergence that the granules of fuzzy dark matter make.

In a random wave the density's contrast has variance 1 and the correlation exp(-r^2 / l^2), where
l = eta / sigma, eta = hbar / m, and sigma is the dispersion from Jeans' equation. A line of sight
crosses many granules, so (Chan et al. 2020, Phys. Rev. Lett. 125, 111102; Kawai et al. 2022, ApJ
925, 61)

    Var Sigma = sqrt(pi) F^2 times the integral of rho^2 l dz,

with F the fuzzy share of the dark matter. Each stretch of the line brings its own l. So a map is a
sum of independent Gaussian fields, one for each rung of a ladder in l, each scaled by the root of
the variance that its rung holds at that radius. Such a map lacks the real field's skewness.
"""

import math
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.sparse import csr_array
from scipy.special import erf

from .._boundary import FloatArray, Floats, common_shape, plain, to_count
from .._constants import HBAR_OVER_M22
from .._numerics.chunks import in_chunks
from .._numerics.quadrature import gauss_legendre
from .._registry import warn_once
from ..exceptions import InputError
from ..profiles._api import Equilibrium, Profile
from ._maps import LensPlane
from ._sky import image_tiles, warn_if_wide

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.nddata import CCDData
    from astropy.wcs import WCS

#: The line of sight is r = R cosh t, up to this t.
_FARTHEST = 18.0
#: The formula holds from this many l off the centre. Nearer lie the soliton and the lowest states.
_INNERMOST = 2.0
#: The ladder's step in ln l.
_RUNG = 0.3
#: The most pixels of one map, which then needs about 2 GB.
_MOST_PIXELS = 4096**2


class GranuleLensing(LensPlane):
    """The two methods of `Lens` that concern granules."""

    def granule_rms(self, R: u.Quantity, *, halo: Profile | None = None) -> Floats:
        """The rms of the convergence that granules add, in a fuzzy cosmology (Chan et al. 2020).

        It goes as ``f_fdm / sqrt(m22)``. Within two granules of the centre it is not valid, and
        a warning says so.

        Parameters
        ----------
        R : Quantity
            The projected radius, as a length or an angle.
        halo : Profile, optional
            If the lens's profile is a sum, the part of it that is dark matter. The rest only adds
            to the potential.

        Returns
        -------
        float or ndarray
            Dimensionless, and at a point: for means over pixels, see `granule_image`.

        Examples
        --------
        >>> import phantom_astro as pa
        >>> cosmo = pa.Cosmology.from_name("Planck18").clone(m22=1)
        >>> nfw = pa.NFWProfile(5e6 * u.Msun / u.kpc**3, 50 * u.kpc)
        >>> print(f"{pa.Lens(nfw, 0.5, 2, cosmo).granule_rms(1 * u.arcsec):.4f}")
        0.0227
        """
        lens = self._lenses[0]
        radius = lens._length(R, "R", "positive")
        common_shape(R=radius, **lens._arrays)
        columns = self._granule_columns(halo, radius)
        eta = HBAR_OVER_M22 / lens.cosmo.m22
        if np.any(inside := radius < _INNERMOST * eta * columns.inverse_dispersion(radius)):
            warn_once([_too_central(np.broadcast_to(radius, np.shape(inside))[inside].max())])
        variance = in_chunks(lambda part: columns.along(part)[0].sum(axis=1), radius, size=512)
        return plain(self._lensed(lens.cosmo.f_fdm * np.sqrt(eta * variance)))

    def granule_image(
        self,
        wcs: "WCS",
        shape: tuple[int, int],
        centre: "SkyCoord",
        seed: int,
        *,
        halo: Profile | None = None,
    ) -> "CCDData":
        """A random map of the granules' convergence, to add to that of `image`.

        Like `image` it holds means over pixels, so pixels larger than a granule have less than
        `granule_rms`. The field is Gaussian, with the granules' power spectrum. Within two
        granules of the centre, its rms is held at the value there.

        Parameters
        ----------
        wcs, shape, centre
            As for `image`. The pixels must be rectangles of one size, 4096 squared at most.
        seed : int
            With the same pixels, one seed gives one map.
        halo : Profile, optional
            See `granule_rms`.

        Returns
        -------
        astropy.nddata.CCDData
            The whole convergence is ``lens.image(wcs, shape, centre).add(granules)``.
        """
        from astropy.nddata import CCDData

        lens, seed = self._lenses[0], to_count(seed, "seed", 0)
        self._refuse_arrays("An image")
        if np.shape(shape) == (2,) and math.prod(shape) > _MOST_PIXELS:
            raise InputError(f"shape = {shape} has over 4096 x 4096 pixels. Map a smaller field.")
        ((_, corners),) = image_tiles(wcs, shape, centre, side=4096**2)
        sides = _pixel_sides(corners) * lens._distance
        warn_if_wide("The image", np.abs(corners))
        middles = (corners[:-1, :-1] + corners[1:, 1:]) / 2 * lens._distance
        radius = np.maximum(np.abs(middles - lens._deflector.position), 1e-3 * sides.min())

        columns = self._granule_columns(halo, radius)
        eta = HBAR_OVER_M22 / lens.cosmo.m22
        invalid = radius < _INNERMOST * eta * columns.inverse_dispersion(radius)
        innermost = radius[invalid].max(initial=0.0)
        if invalid.mean() > 0.05:
            warn_once([_too_central(innermost)])
        rng = np.random.default_rng(seed)
        field = _random_map(columns, eta, np.maximum(radius, innermost), sides, rng)
        meta = {"BUNIT": "1", "BTYPE": "granules", "M22": lens.cosmo.m22, "SEED": seed}
        values = self._lensed(lens.cosmo.f_fdm * field)
        return CCDData(values, unit=u.one, wcs=wcs.deepcopy(), meta=meta)

    def _granule_columns(self, halo: Profile | None, radius: Floats) -> "_Columns":
        lens = self._lenses[0]
        if lens.cosmo.m22 is None:
            raise InputError(
                f"Only fuzzy dark matter has granules, but the cosmology is {lens.cosmo.scenario}. "
                "Build the lens with cosmo.clone(m22=1), or another mass."
            )
        lens._refuse_stack("The lensing by granules")
        if not lens._is_circular:
            raise InputError(
                "Granules are computed for a round halo. Build a Lens without axis_ratio, from the "
                "spherical profile; its granule_image can be added to this lens's image."
            )
        total = lens.profile
        parts = getattr(total, "parts", (total,))
        if halo is None and len(parts) > 1:
            warn_once(
                [
                    "The lens is a sum of profiles, and all were taken as dark matter. Stars have "
                    "no granules: name the dark part with halo=."
                ]
            )
        if halo is not None and not set(getattr(halo, "parts", [halo])) <= set(parts):
            raise InputError(f"halo must be a part of the lens's {total!r}, but got {halo!r}.")
        equilibrium = Equilibrium(total if halo is None else halo, total)
        equilibrium.check_radii(radius, "R")
        return _Columns(equilibrium, np.min(radius, initial=1.0), np.max(radius, initial=1.0))


class _Columns:
    """Lines of sight through one halo, at radii from `inner` to `outer`, for eta = 1."""

    def __init__(self, halo: Equilibrium, inner: float, outer: float) -> None:
        self._halo = halo
        ln_r = np.arange(math.log(inner) - 0.2, math.log(outer) + _FARTHEST, 0.1)
        with np.errstate(all="ignore"):
            ln_sigma = np.log(halo.dispersion(np.exp(ln_r)))
        # Where the density has ended there is no dispersion, and none is needed.
        if np.count_nonzero(known := np.isfinite(ln_sigma)) < 2:
            raise InputError(f"{halo.halo!r} has no density at these radii, and so no granules.")
        self._ln_sigma = CubicSpline(ln_r[known], ln_sigma[known])

    def inverse_dispersion(self, r: FloatArray) -> FloatArray:
        """1 / sigma, which is l."""
        return np.exp(-self._ln_sigma(np.clip(np.log(r), *self._ln_sigma.x[[0, -1]])))

    def along(self, R: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The variance from each stretch of each line, and its l; by (R, stretch)."""
        nodes, weights = gauss_legendre(6, 48)
        r = R[:, None] * np.cosh(_FARTHEST * nodes)
        size = self.inverse_dispersion(r)
        dz = 2 * _FARTHEST * weights * r
        return math.sqrt(math.pi) * self._halo.density(r) ** 2 * size * dz, size


def _random_map(
    columns: _Columns, eta: float, radius: FloatArray, sides: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """The granules' Sigma for F = 1, in pixels with these radii and this height and width."""
    ln_radius = np.log(radius)
    table = np.arange(ln_radius.min(), ln_radius.max() + 0.04, 0.02)
    variance, size = (eta * each for each in columns.along(np.exp(table)))
    # Stretches that hold next to nothing do not lengthen the ladder.
    place = np.log(size) / _RUNG
    if not (used := place[variance > 1e-3 * variance.sum(axis=1, keepdims=True)]).size:
        return np.zeros(radius.shape)
    place = np.clip(place, used.min(), used.max())
    field = np.zeros(radius.shape)
    for rung in range(math.floor(used.min()), math.ceil(used.max()) + 1):
        rms = np.sqrt(np.sum(variance * np.maximum(1 - np.abs(place - rung), 0), axis=1))
        rows, across = (
            _smoothing(count, side / math.exp(rung * _RUNG))
            for count, side in zip(radius.shape, sides, strict=True)
        )
        noise = rng.standard_normal((rows.shape[1], across.shape[1]))
        field += np.interp(ln_radius, table, rms) * (across @ (rows @ noise).T).T
    return field


def _smoothing(count: int, side: float) -> csr_array:
    """The matrix from white noise to the means of a unit field over a row of pixels.

    Lengths are in l. The correlation exp(-x^2) comes from smoothing with exp(-2 x^2).
    """
    spacing, reach = max(1 / 3, side / 2), 2.5 + side / 2
    x = reach + spacing / 2 + side * np.arange(count)[:, None]
    index = np.floor((x - reach) / spacing).astype(int) + np.arange(int(2 * reach / spacing) + 2)
    gap = index * spacing - x
    weights = erf(math.sqrt(2) * (gap + side / 2)) - erf(math.sqrt(2) * (gap - side / 2))
    # The mean of the correlation over all pairs of points in a pixel.
    variance = math.sqrt(math.pi) * erf(side) / side + math.expm1(-side * side) / side**2
    weights *= np.sqrt(variance / np.sum(weights**2, axis=1, keepdims=True))
    starts = index.shape[1] * np.arange(count + 1)
    return csr_array((weights.ravel(), index.ravel(), starts))


def _pixel_sides(corners: NDArray[np.complex128]) -> FloatArray:
    """The height and width of the pixels, which must all be nearly the same rectangle."""
    up, along = np.diff(corners, axis=0), np.diff(corners, axis=1)
    sides = np.array([np.abs(up).mean(), np.abs(along).mean()])
    uneven = max(np.ptp(np.abs(up)) / sides[0], np.ptp(np.abs(along)) / sides[1])
    skew = np.abs((up[:, :-1] * np.conj(along[:-1])).real).max() / sides.prod()
    if not (uneven < 0.05 and skew < 0.05):
        raise InputError(
            "A map of granules needs pixels that are on the sky, and rectangles of one size to "
            "5%. Use a smaller field in a tangent projection."
        )
    return sides


def _too_central(radius: float) -> str:
    return (
        f"Out to R = {radius:.3g} kpc the granules are over half as large as the radius, so their "
        "statistics do not hold: there lie the soliton and the lowest states. Project a WaveHalo."
    )
