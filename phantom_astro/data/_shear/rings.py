"""The rings in which shapes are averaged: the lenses, the edges and the jackknife's regions.

Edges are angles, or lengths that each lens's distance turns into angles. By default the lenses are
divided into at most 100 compact regions of the sky. There is then a jackknife only if the regions
outnumber 2 (bins + 2), since a covariance from fewer is too noisy.
"""

import math
from typing import Any

import astropy.units as u
import numpy as np
from astropy.cosmology import FLRW
from numpy.typing import ArrayLike

from ..._boundary import (
    FloatArray,
    as_quantity,
    to_count,
    to_number,
    to_redshift,
    to_scalar,
    to_value,
)
from ...cosmology._api import Cosmology, as_cosmology
from ...exceptions import InputError
from ...lensing._api import is_angle, warn_if_wide
from .pairs import Indices, compact_regions

_MOST_REGIONS = 100


class Rings:
    """The checked arguments of `ShearCatalogue.profile`, with one entry for each lens."""

    z: FloatArray | None
    cosmo: Cosmology | None
    #: Each lens's jackknife region; None for no jackknife, and for the sectors about one lens.
    labels: Indices | None = None

    def __init__(
        self,
        lon: FloatArray,
        lat: FloatArray,
        edges: u.Quantity,
        *,
        z_lens: ArrayLike | None,
        cosmo: FLRW | None,
        z_margin: float,
        comoving: bool,
        lens_weights: ArrayLike | None,
        jackknife: int | ArrayLike | None,
    ) -> None:
        self.lon, self.lat, self.comoving = np.ravel(lon), np.ravel(lat), bool(comoving)
        if not lon.size:
            raise InputError("centre holds no position. Give at least one.")
        self.z = None if z_lens is None else _each(to_number(z_lens, "z_lens"), "z_lens", lon)
        self.cosmo = None if cosmo is None else as_cosmology(cosmo)
        if self.z is None and cosmo is not None:
            raise InputError("cosmo has no effect without the lens's redshift. Pass z_lens too.")
        if self.comoving and cosmo is None:
            raise InputError("comoving has no effect without distances. Pass z_lens and cosmo.")
        self.margin = to_scalar(to_redshift(z_margin, "z_margin"), "z_margin")
        weights = 1.0 if lens_weights is None else lens_weights
        weights = to_number(weights, "lens_weights", domain="non-negative")
        self.weights = _each(weights, "lens_weights", lon)
        self._set_edges(edges)
        self._set_regions(jackknife)

    def _set_edges(self, edges: u.Quantity) -> None:
        edges = as_quantity(edges, "edges", u.arcmin)
        if is_angle(edges, "edges"):
            self.unit, h = edges.unit, None
            #: From a separation in radians to the edges' unit.
            self.scale = np.full(len(self.lon), u.rad.to(self.unit))
        elif self.cosmo is None or self.z is None:
            raise InputError(
                f"edges are lengths ({edges.unit}), which need the lens's distance. Pass z_lens "
                "and cosmo, or give angles."
            )
        else:
            self.unit = edges.unit if edges.unit.is_equivalent(u.Mpc) else u.Mpc
            background, h = self.cosmo._background, self.cosmo._background.h
            self.scale = background.angular_distance(0.0, self.z) * u.Mpc.to(self.unit)
            self.scale = self.scale * (1 + self.z) if self.comoving else self.scale
        self.edges = np.asarray(to_value(edges, self.unit, "edges", h=h, domain="non-negative"))
        if np.ndim(self.edges) != 1 or len(self.edges) < 2 or np.diff(self.edges).min() <= 0:
            raise InputError(
                "edges must be two or more rising values, such as np.geomspace(1, 15, 9) * "
                f"u.arcmin, but got {edges}."
            )
        if (widest := self.edges[-1] / self.scale.min()) >= math.pi:
            raise InputError(
                f"edges reach {math.degrees(widest):.4g} deg, beyond the antipode. Check the unit."
            )
        if self.unit.is_equivalent(u.Mpc):
            warn_if_wide("The last edge", widest)

    def _set_regions(self, jackknife: Any) -> None:
        count, bins = len(self.lon), len(self.edges) - 1
        if np.ndim(jackknife):
            if np.size(jackknife) != count or count == 1:
                raise InputError(
                    f"jackknife must be a number of regions, or a label for each lens of a stack, "
                    f"but has {np.size(jackknife)} entries for {count}."
                )
            names, self.labels = np.unique(np.ravel(jackknife), return_inverse=True)
            self.regions = len(names)
        elif jackknife is None:
            # With fewer, the inverse of the covariance would be mostly noise.
            self.regions = min(count, _MOST_REGIONS)
            self.regions *= self.regions > 2 * (bins + 2)
        else:
            self.regions = to_count(jackknife, "jackknife", 0)
        if self.regions == 1 or 1 < count < self.regions:
            raise InputError(
                f"jackknife needs at least 2 regions, and in a stack a lens for each, but there "
                f"are {self.regions} for {count}. Choose another number, or 0 for shape noise."
            )
        if self.labels is None and self.regions and count > 1:
            self.labels = compact_regions(self.lon, self.lat, self.regions)


def _each(values: ArrayLike, name: str, like: FloatArray) -> FloatArray:
    if np.ndim(values) and np.size(values) != 1 and np.shape(values) != np.shape(like):
        raise InputError(
            f"{name} must be one value, or one for each of the {np.size(like)} centres, but has "
            f"shape {np.shape(values)}."
        )
    return np.ravel(values) * np.ones(np.size(like))
