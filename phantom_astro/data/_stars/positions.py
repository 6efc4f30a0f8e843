"""Where stars lie in their galaxy, and which measurements are of the same star.

A star at the angle theta from the centre has the projected radius R = D sin(theta). Measurements
with one id, or within `match_radius` of each other, are merged with the weights w = 1 / error^2:
v = sum(w v) / sum(w), with the error sum(w)^-1/2. A chi^2 test of their scatter finds binaries.
"""

from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._boundary import FloatArray, as_quantity, has_dimension, to_scalar, to_value
from ...exceptions import DataWarning, InputError, UnitError, _warn

#: Stars are not this far from their galaxy's centre, in degrees, unless a coordinate is wrong.
_FARTHEST = 10.0
#: Positions of one star agree to this many arcseconds; without a distance, to this share of R.
_SAME_ANGLE, _SAME_SHARE = 3.0, 0.02
#: Closer than this many arcseconds, two rows are hardly two stars.
_SUSPECT = 0.1
#: Repeats that agree as badly as this by chance are reported.
_UNLIKELY = 1e-5


def projected(R: Any, centre: Any, distance: u.Quantity | None) -> tuple[FloatArray, Any]:
    """Radii in kpc from lengths, angles or coordinates; and the last's position angles in deg."""
    position_angle = None
    if hasattr(R, "icrs"):
        if not hasattr(centre, "icrs") or not centre.isscalar:
            raise InputError(
                f"Sky coordinates need the galaxy's centre as one SkyCoord, but centre={centre!r}. "
                'Give it, as in centre=SkyCoord(39.96, -34.50, unit="deg").'
            )
        # North is the equator's, as it is for a proper motion.
        R, centre = R.icrs, centre.icrs
        R, position_angle = centre.separation(R), centre.position_angle(R).deg
        if R.size and (typical := np.median(R.deg)) > _FARTHEST:
            raise InputError(
                f"Half the stars lie over {typical:.3g} deg from the centre. Check centre, and "
                "whether a right ascension is in hours or in degrees."
            )
    elif centre is not None:
        raise InputError("centre has no effect, since the stars' radii are given. Leave it out.")
    R = as_quantity(R, "R", u.kpc)
    if has_dimension(R, u.rad):
        if distance is None:
            raise UnitError(
                "The stars' positions are angles, which need the galaxy's distance. "
                "Give it, as in distance=140 * u.kpc."
            )
        R = np.sin(to_value(R, u.rad, "R", domain="non-negative")) * distance
    values = np.asarray(to_value(R, u.kpc, "R", domain="non-negative"))
    if np.ndim(values) != 1 or not len(values):
        raise InputError(f"R must be a list of one or more stars, but has shape {np.shape(R)}.")
    return values, position_angle


def merged(
    rows: dict[str, FloatArray],
    ids: ArrayLike | None,
    match_radius: u.Quantity | None,
    distance: u.Quantity | None,
) -> dict[str, FloatArray]:
    """The columns with one row for each star, in the order of first appearance."""
    if ids is not None and match_radius is not None:
        raise InputError("Tell the repeats by ids or by match_radius, not by both.")
    per_arcsec = None if distance is None else distance.to_value(u.kpc) * u.arcsec.to(u.rad)
    if ids is not None:
        labels = np.asarray(ids)
        if labels.shape != rows["R"].shape or np.ma.is_masked(ids):
            raise InputError(
                f"ids needs a label for each of the {len(rows['R'])} measurements, but has shape "
                f"{labels.shape}{', with some masked' * np.ma.is_masked(ids)}."
            )
        first, star = _grouped(labels if labels.dtype.kind in "iuU" else labels.astype(str))
        if len(first) < len(star):
            _refuse_apart(rows, first[star], labels, per_arcsec)
    elif match_radius is not None:
        arcsec = to_scalar(to_value(match_radius, u.arcsec, "match_radius"), "match_radius")
        if "position_angle" not in rows or per_arcsec is None:
            raise InputError(
                "match_radius needs positions on the sky and a distance. Give those, or ids."
            )
        first, star = _grouped(_neighbours(rows, arcsec * per_arcsec))
    else:
        return rows
    return rows if len(first) == len(star) else _averaged(rows, first, star)


def warn_of_repeats(rows: dict[str, FloatArray], distance: u.Quantity) -> None:
    """Warn if several rows have one position on the sky."""
    within = _SUSPECT * u.arcsec.to(u.rad) * distance.to_value(u.kpc)
    if repeats := len(rows["R"]) - np.count_nonzero(np.bincount(_neighbours(rows, within))):
        _warn(
            f"{repeats} of the {len(rows['R'])} measurements repeat the position of another, and "
            "count as further stars. To average them, pass match_radius=1 * u.arcsec (command "
            'line: --match-radius "1 arcsec").',
            DataWarning,
        )


def _grouped(labels: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each star, and the star of each row."""
    _, first, star = np.unique(labels, return_index=True, return_inverse=True)
    is_first = np.zeros(len(labels), dtype=bool)
    is_first[first] = True
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first][star]


def _plane(rows: dict[str, FloatArray]) -> Any:
    return rows["R"] * np.exp(1j * np.radians(rows.get("position_angle", 0.0)))


def _neighbours(rows: dict[str, FloatArray], within: float) -> NDArray[np.intp]:
    """One label for each chain of positions that lie within so many kpc of each other."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    plane = _plane(rows)
    labels = np.arange(len(plane))
    if not (crowded := _may_have_neighbour(plane, within)).any():
        return labels
    places, place = np.unique(plane[crowded], return_inverse=True)
    pairs = KDTree(np.column_stack([places.real, places.imag])).query_pairs(
        within, output_type="ndarray"
    )
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(places), len(places)))
    labels[crowded] = len(plane) + connected_components(links, directed=False)[1][place]
    return labels


def _may_have_neighbour(plane: Any, within: float) -> NDArray[np.bool_]:
    """A sieve that is far quicker than a tree, and loses no pair.

    Two close points share a strip of three times their distance, in one of two staggered sets.
    """
    found = np.zeros(len(plane), dtype=bool)
    length = np.ptp(plane.real) + 2 * within
    for shift in (0.0, 0.5):
        along = np.floor(plane.imag / (3 * within) + shift) * length + plane.real
        order = np.argsort(along)
        close = np.diff(along[order]) <= within + 4 * np.spacing(np.abs(along).max())
        found[order[1:][close]] = found[order[:-1][close]] = True
    return found


def _refuse_apart(
    rows: dict[str, FloatArray], first: NDArray[np.intp], labels: Any, per_arcsec: float | None
) -> None:
    places = _plane(rows)
    gap = np.abs(places - places[first])
    allowed = _SAME_SHARE * rows["R"] if per_arcsec is None else _SAME_ANGLE * per_arcsec
    if (apart := gap > allowed).any():
        row = int(np.argmax(apart))
        raise InputError(
            f"Measurements {first[row] + 1} and {row + 1} have the id {str(labels[row])!r}, but "
            f"lie {1e3 * gap[row]:.3g} pc apart, so they are not of one star. Correct the ids or "
            "leave them out; for a file, with columns={'id': None} (--column id=none)."
        )


def _averaged(
    rows: dict[str, FloatArray], first: NDArray[np.intp], star: NDArray[np.intp]
) -> dict[str, FloatArray]:
    """Velocities are weighted by their inverse variance. A star keeps its first position."""
    from scipy.special import chdtrc

    if not rows["velocity_error"].all():
        raise InputError("Repeats are weighted by velocity_error, so it cannot be 0. Correct it.")
    counts, weights = np.bincount(star), rows["velocity_error"] ** -2.0
    total = np.bincount(star, weights)
    found: dict[str, Any] = {key: values[first] for key, values in rows.items()}
    found["velocity"] = np.bincount(star, weights * rows["velocity"]) / total
    found["velocity_error"] = total**-0.5
    if "membership" in rows:
        found["membership"] = np.bincount(star, rows["membership"]) / counts
    chi2 = np.bincount(star, weights * (rows["velocity"] - found["velocity"][star]) ** 2)
    varying = (chdtrc(np.maximum(counts - 1, 1), chi2) < _UNLIKELY) & (
        found.get("membership", 1.0) > 0.5
    )
    if varying.any():
        which = ", ".join(map(str, np.flatnonzero(varying)[:8]))
        _warn(
            f"The repeated velocities of {varying.sum()} stars disagree far beyond their errors, "
            f"as a binary's would, which inflates a dispersion. Their indices begin {which}; "
            "stars[mask] leaves them out.",
            DataWarning,
        )
    return found
