"""The likelihood of a power law with scatter, given many objects' posterior samples.

With X = log10(x / pivot) and Y = log10 y, the population has

    Y ~ Normal(log10 amplitude + slope X, scatter)
    X ~ Normal(log10(x_amplitude / pivot) + x_slope W, x_scatter)

where W is log10 of a third quantity over its median, if there is one. Then

    L = product over the objects of the mean over their samples of p(X, Y) / prior(X, Y).

The second line matters because errors in x and y are correlated, as those of a mass and a
concentration are. With x flat instead, that correlation passes for a slope (Kelly 2007, ApJ 665,
1489). Where x is known, there is no such line.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.special import softmax

from ..._boundary import FloatArray
from ..._distributions import LogNormal, LogUniform, Normal, Uniform
from ..._parameter import UNLIMITED, Parameter
from .._likelihoods.base import State
from .._likelihoods.floats import FloatLikelihood
from .._likelihoods.points import Curves
from .._priors.parameters import Columns
from .interim import StoredPrior
from .members import Member, gaussian_coordinate

#: A scatter counts as no less than this share of an object's own width, which its cells resolve.
_FINEST = 0.17
#: The amplitudes' priors reach this many dex beyond the objects.
_MARGIN = 2.0
_PAIRS = np.triu_indices(4)


class Axis(NamedTuple):
    """One quantity of the relation."""

    name: str
    unit: u.UnitBase
    #: The value that the members' logarithms are taken over, in `unit`.
    pivot: float


class PowerLaw(FloatLikelihood):
    """y = amplitude (x / pivot)^slope, with log-normal scatter.

    `axes` are x, y and, if x has a relation of its own, the quantity in that. `shared` has the
    Gaussian priors and units of the parameters that all the fits have in common.
    """

    needs = "nothing"
    kind = "power_law"
    references = ("Kelly 2007, ApJ 665, 1489", "Hogg, Myers & Bovy 2010, ApJ 725, 2166")
    _members: tuple[Member, ...]
    _axes: tuple[Axis, ...]
    _models_x: bool
    _shared: dict[str, tuple[StoredPrior, u.UnitBase]]
    _said: tuple[str, ...]

    def __init__(
        self,
        members: Sequence[Member],
        axes: Sequence[Axis],
        models_x: bool,
        shared: Mapping[str, tuple[StoredPrior, u.UnitBase]],
        notes: Sequence[str],
    ) -> None:
        self._set(_members=tuple(members), _axes=tuple(axes), _models_x=models_x)
        self._set(_shared=dict(shared), _said=tuple(notes), _n_points=len(members))
        self._set(name=f"{axes[1].name} against {axes[0].name}")

    def _nuisance(self) -> list[Parameter]:
        def amplitude(name: str, i: int, label: str) -> Parameter:
            axis, logs = self._axes[i], [member.centre[i] for member in self._members]
            ends = axis.pivot * 10 ** np.array(
                [math.floor(min(logs) - _MARGIN), math.ceil(max(logs) + _MARGIN)], float
            )
            return Parameter(name, axis.unit, LogUniform(*ends * axis.unit), label=label)

        def slope(name: str, label: str) -> Parameter:
            return Parameter(name, prior=Uniform(-5, 5), limits=UNLIMITED, label=label)

        def scatter(name: str, top: float, label: str) -> Parameter:
            return Parameter(name, prior=Uniform(0, top), domain="non-negative", label=label)

        found = [amplitude("amplitude", 1, "A"), slope("slope", "b"), scatter("scatter", 2, "s")]
        if self._models_x:
            found += [amplitude("x_amplitude", 0, "A_x"), scatter("x_scatter", 5, "s_x")]
        if len(self._axes) > 2:
            found.insert(4, slope("x_slope", "b_x"))
        for name, (prior, unit) in self._shared.items():
            centre, width = prior.numbers
            own = (
                LogNormal(centre * unit, width)
                if prior.kind == "LogNormal"
                else Normal(centre * unit, width * unit)
            )
            found.append(Parameter(name, unit, own, prior.ends))
        return found

    @cached_property
    def _monomials(self) -> list[FloatArray]:
        """Of each member's cells, the products of two of (1, X, Y, W): shape (10, cells)."""
        terms = (np.vstack([np.ones(len(one.cells)), one.cells.T]) for one in self._members)
        return [each[_PAIRS[0]] * each[_PAIRS[1]] for each in terms]

    def _lines(self, p: Columns) -> list[tuple[FloatArray, FloatArray]]:
        """Each Gaussian's offset as (n, 4) coefficients of (1, X, Y, W), and its width."""
        zero, (x, y) = np.zeros_like(p["slope"]), self._axes[:2]
        lines = [([-np.log10(p["amplitude"] / y.pivot), -p["slope"], zero + 1, zero], p["scatter"])]
        if self._models_x:
            offset, tilt = -np.log10(p["x_amplitude"] / x.pivot), zero - p.get("x_slope", 0.0)
            lines.append(([offset, zero + 1, zero, tilt], p["x_scatter"]))
        return [(np.hstack(terms), width[:, 0]) for terms, width in lines]

    def _densities(self, p: Columns) -> Iterator[tuple[Member, FloatArray, FloatArray]]:
        """For each member, the population's density at its cells over a factor, and ln of that."""
        lines, rows = self._lines(p), len(p["slope"])
        common = np.empty((rows, len(self._shared)))
        for i, (name, (prior, _)) in enumerate(self._shared.items()):
            common[:, i] = gaussian_coordinate(prior, p[name][:, 0])
        twice = np.where(_PAIRS[0] == _PAIRS[1], -0.5, -1.0)
        for member, monomials in zip(self._members, self._monomials, strict=True):
            # An object's samples of a shared parameter over its prior are its likelihood for it.
            away = common - member.shared_mean
            pulls = common**2 - (away / member.shared_width) ** 2
            log_factor = (0.5 * pulls - np.log(member.shared_width)).sum(axis=1)
            centre, form = member.centre + away @ member.shift, np.zeros((rows, len(twice)))
            for terms, width in lines:
                own = np.einsum("ni,ij,nj->n", terms[:, 1:], member.covariance, terms[:, 1:])
                width = np.maximum(width, _FINEST * np.sqrt(own))
                scaled = terms / width[:, None]
                scaled[:, 0] += (scaled[:, 1:] * centre).sum(axis=1)
                form += scaled[:, _PAIRS[0]] * scaled[:, _PAIRS[1]]
                log_factor -= np.log(math.sqrt(2 * math.pi) * width)
            exponents = (form * twice) @ monomials
            top = exponents.max(axis=1)
            exponents -= top[:, None]
            # Single precision halves the time, and below e^-80 it would fall into slow denormals.
            small = np.maximum(exponents, -80.0, dtype=np.float32)
            yield member, np.exp(small, out=small), log_factor + top

    def float_log_likelihood(self, state: State) -> FloatArray:
        densities = self._densities(state.values)
        sums = (np.log(d @ np.float32(one.weights), dtype=float) + f for one, d, f in densities)
        return sum(sums, np.zeros(state.rows))

    def effective_samples(self, p: Columns) -> FloatArray:
        """How many independent samples each member's sum rests on; shape (members, n).

        The variance of ln L is the sum of 1 / N_eff - 1 / N (Talbot & Golomb 2023, MNRAS 526,
        3495).
        """
        pairs = ((one, density.astype(float)) for one, density, _ in self._densities(p))
        return np.array(
            [one.independent * (d @ one.weights) ** 2 / (d**2 @ one.squares) for one, d in pairs]
        )

    def report_chi2(self, best: State) -> None:
        return None

    def report_notes(self, best: State, draws: State) -> list[str]:
        return list(self._said)

    def report_figure(self, best: State, draws: State) -> Curves:
        (x, y), p = self._axes[:2], best.values

        def line(values: Columns, at: FloatArray) -> FloatArray:
            return values["amplitude"] * (at / x.pivot) ** values["slope"]

        (tilt, _), *others = self._lines(p)
        quantiles, residuals, scatter = [], [], p["scatter"].item()
        for one in self._members:
            cells = np.hstack([np.ones((len(one.cells), 1)), one.centre + one.cells])
            # Under its own flat prior, an object spreads to masses that the population does not
            # have. So the points follow the distribution of x, but are not drawn to the line.
            pulls = [
                -0.5 * (cells @ terms[0] / max(width[0], 0.05)) ** 2 for terms, width in others
            ]
            weights = one.occupancy * softmax(sum(pulls, np.zeros(len(cells))))
            quantiles.append([_quantiles(cells[:, i], weights) for i in (1, 2)])
            low, middle, high = _quantiles(cells @ tilt[0], weights)
            residuals.append(middle / math.hypot((high - low) / 2, scatter))
        along, up = np.array([x.pivot, y.pivot])[:, None, None] * 10 ** np.moveaxis(
            np.array(quantiles), 0, 2
        )
        grid = np.geomspace(along[1].min() / 1.5, along[1].max() * 1.5, 64)
        model, on_grid = line(p, along[1]), line(p, grid)
        sides = (
            {"plus the scatter": scatter, "less the scatter": -scatter} if scatter > 0.005 else {}
        )
        return Curves(
            x=along[1] * x.unit,
            y=up[1] * y.unit,
            error=(up[2] - up[0]) / 2,
            bars={"x_low": along[0], "x_high": along[2], "y_low": up[0], "y_high": up[2]},
            model=model,
            residual=np.array(residuals),
            grid=grid,
            line=on_grid,
            draws=line(draws.values, grid),
            x_label=x.name,
            y_label=y.name,
            components={label: on_grid * 10**dex for label, dex in sides.items()},
            x_scale="log",
            y_scale="log",
        )

    def _data(self) -> QTable:
        """Each object's medians and 68% intervals, under the priors of its own fit."""
        logs = np.array([[one.centre, *one.interval] for one in self._members])
        columns = {
            f"{letter}{suffix}": axis.pivot * 10 ** logs[:, row, i] * axis.unit
            for i, (letter, axis) in enumerate(zip("xy", self._axes, strict=False))
            for row, suffix in enumerate(("", "_q16", "_q84"))
        }
        return QTable(columns, meta={"names": [one.name for one in self._members]})

    def report_settings(self) -> dict[str, Any]:
        axes = zip(("x", "y", "x_against"), self._axes, strict=False)
        found = {k: {"name": a.name, "unit": a.unit.to_string(), "pivot": a.pivot} for k, a in axes}
        return {"relation": found, "shared": list(self._shared)}


def _quantiles(values: FloatArray, weights: FloatArray) -> FloatArray:
    """The 16%, 50% and 84% points of weighted cells."""
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(np.array([0.16, 0.5, 0.84]) * weights.sum(), below, values[order])
