"""The bins of a luminosity function: a user's arrays checked, and carried to another cosmology.

A published table assumes a cosmology to turn fluxes into magnitudes and counts into densities.
In another, with comoving distance r, a galaxy is brighter by 5 log10(r / r_table), and the slab
from z - 1/2 to z + 1/2 has another volume (Alcock & Paczynski 1979). The model is carried to the
table, by moving the bins' edges and scaling the density, so the data never change.
"""

import math
from typing import NamedTuple

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...._boundary import (
    FloatArray,
    as_quantity,
    has_dimension,
    to_number,
    to_redshift,
    to_scalar,
    to_value,
)
from ...._constants import PER_MPC3
from ...._numerics.quadrature import gauss_legendre
from ....cosmology._api import Background
from ....exceptions import DataWarning, InputError, _warn
from .haloes import volume_per_redshift

DENSITY = PER_MPC3 / u.mag
KINDS = ("value", "lower", "upper")
MOST_BINS, _MOST_REDSHIFTS = 2000, 40


class Bins(NamedTuple):
    """One array for each fact of a bin. Densities are per Mpc^3 and magnitude."""

    z: FloatArray
    magnitude: FloatArray
    width: FloatArray
    density: FloatArray
    lower_error: FloatArray
    upper_error: FloatArray
    #: One of `KINDS`.
    kind: NDArray[np.str_]
    #: For an upper limit, the galaxies that the bin would hold at that density; otherwise 0.
    limit_count: FloatArray
    #: `slab` in the cosmology that the table assumes.
    distance: FloatArray
    volume: FloatArray

    def taken(self, rows: NDArray[np.intp]) -> "Bins":
        """Some of the bins."""
        return Bins._make(column[rows] for column in self)

    def check(self) -> None:
        """Refuse too many bins, and warn of any two that could hold the same galaxies."""
        _check_size(self.z)
        apart = abs(self.magnitude[:, None] - self.magnitude)
        shared = 0.5 * (self.width[:, None] + self.width) - apart > 0.1 * self.width
        if (pairs := np.argwhere(np.triu(shared & (abs(self.z[:, None] - self.z) < 0.3), 1))).size:
            i, j = pairs[0]
            _warn(
                f"{len(pairs)} pairs of bins overlap, such as those at magnitudes "
                f"{self.magnitude[i]:g} and {self.magnitude[j]:g} near z = {self.z[i]:g}. They are "
                "taken as independent. If they share galaxies, select one of each; if not meant "
                "to overlap, correct width.",
                DataWarning,
            )


def slab(background: Background, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The distance to z in Mpc, and the Mpc^3 per steradian from z - 1/2 to z + 1/2."""
    nodes, weights = gauss_legendre(3)
    volume = sum(
        weight * volume_per_redshift(background, z + node - 0.5)
        for node, weight in zip(nodes, weights, strict=True)
    )
    return np.asarray(background.transverse(background.comoving(z))), np.asarray(volume)


def checked_bins(
    z: ArrayLike,
    magnitude: ArrayLike,
    width: ArrayLike,
    density: u.Quantity,
    error: u.Quantity,
    kind: ArrayLike,
    confidence: float | None,
    assumed: Background,
) -> Bins:
    """The arguments of `UVLuminosity` as `Bins`."""
    values = np.atleast_1d(_densities(density, "density", assumed.h))
    errors = _densities(error, "error", assumed.h)
    if values.ndim != 1 or not values.size:
        raise InputError(f"density must be a list of bins, but has the shape {values.shape}.")
    if np.ndim(errors) == 2 and len(errors) != 2:
        raise InputError(
            f"error has the shape {errors.shape}. Give one for each bin, or the pair "
            "(lower, upper)."
        )

    def for_each_bin(name: str, given: ArrayLike) -> NDArray:
        if (
            np.ndim(given) > (name in ("z", "width", "kind")) - 1
            and np.shape(given) != values.shape
        ):
            raise InputError(f"{name} has the shape {np.shape(given)}, for {len(values)} bins.")
        return np.array(np.broadcast_to(given, values.shape))

    lower, upper = errors if np.ndim(errors) == 2 else (errors, errors)
    lower, upper = (for_each_bin("error", np.atleast_1d(side)) for side in (lower, upper))
    z = for_each_bin("z", to_redshift(z))
    _check_size(z)
    magnitude = to_number(_bare(magnitude), "magnitude", domain="finite")
    magnitude = for_each_bin("magnitude", np.atleast_1d(magnitude))
    width = for_each_bin("width", to_number(_bare(width), "width"))
    kind = for_each_bin("kind", np.asarray(kind, dtype=str))
    empty = kind == "upper"
    rules = (
        ("z", z, (z < 0.5) | (z > 30), "It must be a redshift from 0.5 to 30."),
        ("kind", kind, ~np.isin(kind, KINDS), f"It must be one of {KINDS}."),
        (
            "magnitude",
            magnitude,
            (magnitude < -30) | (magnitude > -5),
            "It must be an absolute AB magnitude, from -30 to -5.",
        ),
        ("width", width, width > 5, "It must be the bin's width, at most 5 magnitudes."),
        (
            "density",
            values,
            values > 100,
            "That is more galaxies per Mpc^3 than there are haloes. Check its unit.",
        ),
        ("density", values, empty & (values == 0), "For an upper limit, give the limit."),
        (
            "error",
            upper,
            ~empty & (upper == 0),
            "Give the error, or mark the bin as a limit with kind='upper'.",
        ),
        ("error", lower, ~empty & (lower == 0) & (values > 0), "Give the lower error too."),
    )
    for name, given, wrong, remedy in rules:
        if wrong.any():
            raise InputError(f"{name}[{wrong.argmax()}] is {given[wrong.argmax()]}. {remedy}")
    count = empty * _limit_count(confidence, bool(empty.any()))
    # A model cannot fall below a density of zero, so that side needs no error of its own.
    lower = np.where(lower > 0, lower, upper)
    return Bins(z, magnitude, width, values, lower, upper, kind, count, *slab(assumed, z))


def _check_size(z: FloatArray) -> None:
    if len(z) > MOST_BINS or len(np.unique(z)) > _MOST_REDSHIFTS:
        raise InputError(
            f"There are {len(z)} bins at {len(np.unique(z))} redshifts, and the limits are "
            f"{MOST_BINS} and {_MOST_REDSHIFTS}. Give binned densities, not single galaxies."
        )


def _bare(magnitudes: ArrayLike) -> ArrayLike:
    """Magnitudes are plain numbers, which may carry astropy's `mag` or `ABmag`."""
    if getattr(magnitudes, "unit", None) in (u.mag, u.ABmag):
        return magnitudes.value  # type: ignore[union-attr]
    return magnitudes


def _densities(given: u.Quantity, name: str, h: float) -> FloatArray:
    """Per Mpc^3 and magnitude; the magnitude may be left out of the unit."""
    given = as_quantity(given, name, DENSITY)
    unit = PER_MPC3 if has_dimension(given, PER_MPC3) else DENSITY
    return np.asarray(to_value(given, unit, name, h=h, domain="non-negative"))


def _limit_count(confidence: float | None, needed: bool) -> float:
    """The Poisson mean that leaves a bin empty with the chance 1 - confidence."""
    if confidence is None and needed:
        raise InputError(
            "There are upper limits, so give their confidence: 0.841 for one sigma, 0.95, or "
            "0.632 if a limit is the density of one galaxy."
        )
    if confidence is None:
        return 0.0
    if not needed:
        raise InputError(f"confidence = {confidence} has no effect: no bin has kind='upper'.")
    if (level := to_scalar(to_number(confidence, "confidence"), "confidence")) >= 1:
        raise InputError(f"confidence must lie between 0 and 1, as 0.95 does, but is {level:g}.")
    return -math.log1p(-level)
