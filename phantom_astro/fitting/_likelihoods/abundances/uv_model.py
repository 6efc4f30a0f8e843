"""The UV luminosity function that a model predicts in a table's bins.

A bin's density is the number of galaxies between its two edges, over its width. The edges are
corrected for dust and distance once, when the model is built, and neighbouring bins share them.
Each call then evolves the star formation to every redshift, counts the galaxies brighter than each
edge (`uv_galaxies`), takes differences, and rescales to the volume of the table's own cosmology.
"""

import math

import numpy as np

from ...._boundary import FloatArray
from ....linear import PowerSpectrum
from ..._priors.parameters import Columns
from .dust import DUST_LAWS, attenuation
from .haloes import Abundance, ln_table
from .uv_bins import Bins, slab
from .uv_galaxies import LN_MASSES, StarFormation, brighter_than

#: Magnitudes are compared as if at this distance in Mpc, so that the edges hold for any cosmology.
_DISTANCE = 1e4
#: The redshift at which the parameters are defined, and that above which `early_evolution` acts.
_PIVOT, _EARLY = 6.0, 9.0


class BinnedModel:
    """Call it with a spectrum and the parameters, for densities of shape (rows, bins)."""

    def __init__(self, bins: Bins, dust: str | None, abundance: Abundance) -> None:
        self.bins, self._dust, self._abundance = bins, dust, abundance
        self.redshifts, self._which = np.unique(bins.z, return_inverse=True)
        # Rounding lets neighbouring bins share an edge.
        sides = (bins.magnitude + np.array([[-0.5], [0.5]]) * bins.width).round(9)
        if dust is not None:
            sides = sides - attenuation(sides, bins.z, DUST_LAWS[dust])
        sides += 5 * np.log10(bins.distance / _DISTANCE)
        #: The distinct edges at each redshift, and where each bin's two are among all of them.
        self._edges: list[FloatArray] = []
        self._places = np.empty(sides.shape, np.intp)
        for i in range(len(self.redshifts)):
            edges, places = np.unique(sides[:, self._which == i], return_inverse=True)
            self._places[:, self._which == i] = places.reshape(2, -1) + sum(map(len, self._edges))
            self._edges.append(edges)

    def __call__(self, spectrum: PowerSpectrum, p: Columns) -> FloatArray:
        background, z = spectrum.cosmo._background, self.redshifts
        distance, volume = slab(background, z)
        per_year = np.sqrt(background.e2(z)) / (1e9 * background.hubble_time)
        x, early = np.log((1 + z) / (1 + _PIVOT)), np.log(np.maximum((1 + z) / (1 + _EARLY), 1.0))
        ln_turnover = np.log(p["turnover_mass"]) + p["turnover_evolution"] * x
        ln_rate = np.log(p["efficiency"] * per_year * (_DISTANCE / distance) ** 2) + ln_turnover
        ln_rate += p["efficiency_evolution"] * x + p["early_evolution"] * early
        shape = (p[name][:, 0] for name in ("faint_slope", "bright_slope", "uv_scatter"))
        haloes = ln_table(self._abundance, spectrum, z, LN_MASSES)
        galaxies = brighter_than(
            self._edges, haloes, StarFormation(ln_rate.T, ln_turnover.T, *shape)
        )
        # Beyond a sharp cut-off both edges have the same count, but for the quadrature's error.
        inside = np.maximum(galaxies[self._places[1]] - galaxies[self._places[0]], 0.0).T
        return inside * (volume[..., self._which] / (self.bins.volume * self.bins.width))

    def on_a_grid(self) -> "BinnedModel":
        """A model for a smooth line in a figure: overlapping bins across the data at each z."""
        rows, magnitudes = [], []
        for i in range(len(self.redshifts)):
            own = np.flatnonzero(self._which == i)
            step = max(self.bins.width[own[0]] / 2, 0.1)
            bright, faint = self.bins.magnitude[own].min(), self.bins.magnitude[own].max()
            count = math.ceil((faint - bright) / step) + 3
            magnitudes.append(bright + step * np.arange(-1, count - 1))
            rows += [own[0]] * count
        bins = self.bins.taken(np.array(rows))._replace(magnitude=np.concatenate(magnitudes))
        return BinnedModel(bins, self._dust, self._abundance)
