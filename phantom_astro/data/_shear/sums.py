"""Weighted sums of shapes in rings, from which every estimate and its jackknife follow.

With phi the direction of the lens from west through north, e_t = -e1 cos(2 phi) - e2 sin(2 phi)
and e_x = e1 sin(2 phi) - e2 cos(2 phi) (Bartelmann & Schneider 2001, Phys. Rep. 340, 291). The
sums are kept for each region of the jackknife, so that leaving one out is a subtraction.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.coordinates import position_angle

from ..._boundary import FloatArray
from .pairs import Pairs, SkyIndex
from .rings import Rings

#: The sources of a single lens are looked for in this many directions.
_DIRECTIONS = 72


class Sums:
    """Sums over pairs, by name, each with one row for each region and one column for each ring.

    `shear` is weighted by w, and `excess` by w / Sigma_crit^2, if there are redshifts for it
    (Mandelbaum et al. 2005, MNRAS 361, 1287).
    """

    def __init__(self, sources: Mapping[str, Any], rings: Rings) -> None:
        self._rings = rings
        shape = max(rings.regions, 1), len(rings.edges) - 1
        self.shear: dict[str, FloatArray] = defaultdict(lambda: np.zeros(shape))
        self.excess: dict[str, FloatArray] = defaultdict(lambda: np.zeros(shape))
        #: For each lens, its sources within the edges, and the weight of those that are used.
        self.found, self.lens_weight = np.zeros((2, len(rings.lon)))
        self.directions = np.zeros(_DIRECTIONS, bool)

        self._places = sources["lon"], sources["lat"]
        index = SkyIndex(self._places, (rings.lon, rings.lat), rings.edges, rings.scale)
        self._rows = index.rows
        wanted = sources.keys() - {"lon", "lat"} - ({"z"} if rings.z is None else set())
        self._sources = {name: sources[name].take(index.rows) for name in wanted}
        if rings.cosmo is not None and rings.z is not None and "z" in sources:
            terms = _efficiency_terms(rings.cosmo._background, rings.z, self._sources["z"])
            self._sources["depth"] = terms[2]
            area = (1 + rings.z) ** 2 if rings.comoving else 1.0
            self._of_lenses = area * terms[0], terms[1]
        for pairs in index.pairs(shape[0] if rings.labels is None else 1):
            self._add(pairs)

    def _add(self, pairs: Pairs) -> None:
        rings, west, north = self._rings, pairs.west, pairs.north
        sources = {name: values.take(pairs.source) for name, values in self._sources.items()}
        sizes = np.diff(pairs.starts, append=len(west))
        np.add.at(self.found, pairs.lens, sizes)
        if len(rings.lon) == 1:
            some = pairs.source[:: len(west) // 2000 + 1]
            seen = position_angle(
                rings.lon, rings.lat, *(x[self._rows[some]] for x in self._places)
            )
            self.directions[(seen.rad / (2 * np.pi) * _DIRECTIONS).astype(int) % _DIRECTIONS] = True
        weight, of_lens = sources["weights"], rings.weights[pairs.lens]
        if rings.z is not None and "z" in sources:
            weight = weight * (sources["z"] > np.repeat(rings.z[pairs.lens] + rings.margin, sizes))
        region = pairs.sector if rings.labels is None else rings.labels[pairs.lens]

        def add(sums: dict[str, FloatArray], factor: FloatArray, **terms: Any) -> None:
            for name, values in terms.items():
                grouped = factor * np.add.reduceat(values, pairs.starts)
                np.add.at(
                    sums[name].reshape(-1), region * sums[name].shape[1] + pairs.ring, grouped
                )

        def calibration(weight: FloatArray) -> dict[str, FloatArray]:
            given = sources.keys() & {"m", "variance"}
            return {"weight": weight} | {name: weight * sources[name] for name in given}

        twice = 2 * west / (west * west + north * north)
        cos, sin = twice * west - 1, twice * north
        first, second = weight * sources["e1"], weight * sources["e2"]
        # Apart, these four also give the signal under every other convention.
        parts = {"1c": first * cos, "2s": second * sin, "1s": first * sin, "2c": second * cos}
        noise, sums = first * first + second * second, self.shear
        add(sums, np.sign(of_lens), count=np.sign(weight))
        add(sums, of_lens**2 / 2, noise=noise)
        add(sums, of_lens, **parts, **calibration(weight))
        if "depth" in sources:
            own = (np.repeat(each[pairs.lens], sizes) for each in self._of_lenses)
            s = next(own) * (sources["depth"] - next(own))
            sums, weight = self.excess, weight * s * s
            add(sums, of_lens**2 / 2, noise=noise * s * s)
            scaled = {name: part * s for name, part in parts.items()}
            add(sums, of_lens, efficiency=weight * s, **scaled, **calibration(weight))
        moment = weight * pairs.radius
        add(sums, of_lens, R=moment, R2=moment * pairs.radius)
        np.add.at(self.lens_weight, pairs.lens, of_lens * np.add.reduceat(weight, pairs.starts))


def _efficiency_terms(
    background: Any, z_lens: FloatArray, z: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each lens a and b, and for each source c, so that 1 / Sigma_crit = a (c - b).

    At any curvature D_ls / D_s is linear in one function of the source's distance. So 1 /
    Sigma_crit of any lens is linear in that of a nearer one, and no pair needs distances.
    """
    nearest, far = z_lens.min(), 1 + 2 * z_lens.max()
    ends = (
        background.inverse_sigma_crit(nearest, z_lens),
        background.inverse_sigma_crit(nearest, far),
    )
    slope = background.inverse_sigma_crit(z_lens, far) / (ends[1] - ends[0])
    return slope, ends[0], background.inverse_sigma_crit(nearest, z)
