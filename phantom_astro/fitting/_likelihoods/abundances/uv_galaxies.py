"""From the number of haloes to the number of galaxies brighter than a magnitude.

A halo of mass M forms stars at the rate (Sabti, Munoz & Blas 2022, their model II)

    SFR = efficiency M H(z) / [(M / M_c)^faint_slope + (M / M_c)^bright_slope],

which gives the median dust-free magnitude mu(M) = 51.63 - 2.5 log10(SFR / 1.15e-28 Msun/yr).
Galaxies scatter about it by a Gaussian of width s. With N(>M) the density of heavier haloes and F
the normal cumulative distribution, the density of galaxies brighter than e is

    integral of F[(e - mu) / s] (-dN)  =  N(>M_min) F(M_min) + integral of N(>M) dF.

The right side is the one used. Its integrand is a Gaussian, which costs a fifth of F, and it
vanishes wherever mu is far from e, so most masses can be skipped. mu(M) is never inverted, since
it turns over when bright_slope exceeds 1.

The trapezoid rule converges exponentially on a Gaussian, once mu changes by less than about s
between nodes. So each row of a batch gets the coarsest of a ladder of steps that resolves it. An
end in the middle of a Gaussian would spoil that, so M_min is put far below the lightest halo.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...._boundary import FloatArray
from .haloes import STEP

_LN10 = math.log(10)
#: ln(M / Msun) of the table of N(>M). Gas cannot cool in haloes below its first mass, 1e8 Msun.
LN_MASSES = _LN10 * np.linspace(8, 16, 81)
#: How far below that, in ln M, the nodes go on. N(>M) is constant there.
_CONTINUED = 25.0

#: Magnitudes per unit of ln(luminosity), and the magnitude of 1 Msun/yr (Madau & Dickinson 2014).
_PER_LN = 2.5 / _LN10
_UNIT_RATE = 51.63 + 2.5 * math.log10(1.15e-28)

#: The most that mu may change between nodes, over s. The error is 2 exp(-2 pi^2 / 1.4^2) = 8e-5.
_RESOLUTION = 1.4
#: The ratio of one step of the ladder to the next.
_RUNG = 1.6
#: Nodes are skipped if mu is this many s from every edge, or if ln N(>M) in Mpc^-3 is below this.
_REACH, _NO_HALOES = 7.0, -36.0
#: Elements of the largest temporary array, which should stay in the processor's cache.
_MOST_ELEMENTS = 2**16


class StarFormation(NamedTuple):
    """The galaxies of a batch of n models. The first two have the shape (redshifts, n)."""

    #: ln(efficiency M_c H / (Msun / yr)), which is twice the rate at the turnover.
    ln_rate: FloatArray
    #: ln(M_c / Msun).
    ln_turnover: FloatArray
    faint_slope: FloatArray
    bright_slope: FloatArray
    #: In magnitudes.
    scatter: FloatArray


def median_magnitude(ln_mass: FloatArray, model: StarFormation) -> tuple[FloatArray, FloatArray]:
    """The median dust-free magnitude mu, and dmu/dln(M), broadcast against the model's arrays."""
    y = ln_mass - model.ln_turnover
    faint, bright = model.faint_slope - 1, model.bright_slope - 1
    both = 1 + np.exp(np.minimum((bright - faint) * y, 700.0))
    mu = _UNIT_RATE + _PER_LN * (faint * y + np.log(both) - model.ln_rate)
    return mu, _PER_LN * (bright - (bright - faint) / both)


def brighter_than(
    edges: list[FloatArray], ln_haloes: FloatArray, model: StarFormation
) -> FloatArray:
    """Galaxies per Mpc^3 that are brighter than each edge, with the shape (all edges, n).

    `edges` holds, for each redshift, rising dust-free magnitudes.
    `ln_haloes` is ln N(>M) at `LN_MASSES`, with the shape (redshifts, n or 1, masses).
    """
    steepest = _PER_LN * np.maximum(abs(model.faint_slope - 1), abs(model.bright_slope - 1))
    needed = STEP * steepest / (_RESOLUTION * model.scatter)
    # The turnover must be resolved too. It is 1 / (difference of the slopes) wide in ln M.
    needed = np.maximum(needed, 1.1 * STEP * abs(model.bright_slope - model.faint_slope))
    rungs = np.ceil(np.log(np.fmax(needed, 1.0)) / math.log(_RUNG))
    found = np.empty((sum(map(len, edges)), len(rungs)))
    for rung in np.unique(rungs):
        rows = np.flatnonzero(rungs == rung)
        some = StarFormation(*(values[..., rows] for values in model))
        haloes = ln_haloes if ln_haloes.shape[1] == 1 else ln_haloes[:, rows]
        found[:, rows] = _integrated(edges, haloes, some, int(rung))
    return found


@lru_cache(maxsize=16)
def _lattice(rung: int) -> tuple[FloatArray, FloatArray]:
    """A rung's nodes in ln M, and the matrix that turns the table into ln N(>M) there."""
    from scipy.interpolate import CubicSpline

    step = STEP / _RUNG**rung
    below = math.ceil(_CONTINUED / step)
    nodes = LN_MASSES[0] + step * np.arange(-below, np.ptp(LN_MASSES) // step)
    spline = CubicSpline(LN_MASSES, np.eye(len(LN_MASSES)))
    matrix = spline(np.maximum(nodes, LN_MASSES[0]))
    # The Euler-Maclaurin correction for the kink at the lightest halo.
    matrix[below] += step / 12 * spline(LN_MASSES[0], 1)
    return nodes, matrix


def _integrated(
    edges: list[FloatArray], ln_haloes: FloatArray, model: StarFormation, rung: int
) -> FloatArray:
    """`brighter_than` for rows that share one rung of the ladder."""
    nodes, spline = _lattice(rung)
    step = nodes[1] - nodes[0]
    spans = _masses_that_matter(edges, ln_haloes, model)
    lightest = median_magnitude(nodes[0] - step / 2, model)[0]
    found = []
    for i, (own, span) in enumerate(zip(edges, np.searchsorted(nodes, spans), strict=True)):
        used = slice(*span)
        at_z = model._replace(ln_rate=model.ln_rate[i], ln_turnover=model.ln_turnover[i])
        mu, slope = median_magnitude(nodes[used, None], at_z)
        haloes = np.exp(spline[used] @ ln_haloes[i].T)
        total = _gaussian_sums(own, mu, haloes * slope, model.scatter)
        total *= -step / (math.sqrt(2 * math.pi) * model.scatter)
        if not span[0]:
            total += np.exp(ln_haloes[i, :, 0]) * ndtr((own[:, None] - lightest[i]) / model.scatter)
        found.append(total)
    return np.concatenate(found)


def _masses_that_matter(
    edges: list[FloatArray], ln_haloes: FloatArray, model: StarFormation
) -> FloatArray:
    """For each redshift, the range of ln M outside which no row's integrand counts."""
    faintest = np.array([each[-1:] for each in edges]) + _REACH * model.scatter
    brightest = np.array([each[:1] for each in edges]) - _REACH * model.scatter

    def reaches(magnitude: FloatArray, slope: FloatArray) -> FloatArray:
        """Where one of the two power laws has this magnitude, if it brightens with mass."""
        y = ((magnitude - _UNIT_RATE) / _PER_LN + model.ln_rate) / np.minimum(slope - 1, -1e-9)
        return np.where(slope < 1, model.ln_turnover + y, np.nan)

    # A galaxy is fainter than either power law alone, but by at most a factor of two.
    slopes = model.faint_slope, model.bright_slope
    low = np.fmax(*(reaches(faintest, slope) for slope in slopes))
    high = np.maximum(*(reaches(brightest - _PER_LN * math.log(2), slope) for slope in slopes))
    occupied = LN_MASSES[np.count_nonzero(ln_haloes.max(axis=1) > _NO_HALOES, axis=1) - 1]
    return np.stack(
        [np.fmax(low, -np.inf).min(axis=1), np.fmin(high.max(axis=1), occupied)], axis=1
    )


def _gaussian_sums(
    edges: FloatArray, centres: FloatArray, weights: FloatArray, width: FloatArray
) -> FloatArray:
    """The sum over nodes of weights exp[-(edge - centre)^2 / (2 width^2)], by edge and row."""
    total = np.zeros((len(edges), centres.shape[1]))
    edges, centres = edges - edges[0], centres - edges[0]
    # Expanding the square makes the exponents one matrix product.
    of_edges = np.stack([-(edges**2), 2 * edges, -np.ones_like(edges)], axis=1)
    of_nodes = np.empty((3, *centres.shape))
    of_nodes[0] = 0.5 / width**2
    np.multiply(of_nodes[0], centres, out=of_nodes[1])
    np.multiply(of_nodes[1], centres, out=of_nodes[2])
    step = max(1, _MOST_ELEMENTS // total.size)
    # A few neighbouring nodes reach only some of the edges.
    starts, reach = np.arange(0, len(centres), step), _REACH * np.fmax.reduce(width)
    firsts = edges.searchsorted(np.fmin.reduceat(centres.ravel(), starts * total.shape[1]) - reach)
    ends = edges.searchsorted(np.fmax.reduceat(centres.ravel(), starts * total.shape[1]) + reach)
    for start, first, end in zip(starts.tolist(), firsts.tolist(), ends.tolist(), strict=True):
        some = weights[start : start + step]
        terms = of_edges[first:end] @ of_nodes[:, start : start + step].reshape(3, -1)
        # The floor avoids subnormal numbers, which are very slow.
        np.exp(terms.clip(-200.0, 0.0, out=terms), out=terms)
        total[first:end] += np.einsum("emn,mn->en", terms.reshape(-1, *some.shape), some)
    return total
