"""The prior that a fit had in the quantities of a relation, read back from the stored fit.

A relation takes the place of the prior of as many free parameters as it has quantities. If a
quantity is itself free, that is its own prior. A derived one, such as r_s, replaces the parameter
that decides it most, and the density gains the Jacobian between the two. That comes from a
quadratic regression of the samples, so it needs nothing but the stored fit.
"""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._boundary import FloatArray
from ...cosmology._api import parse_mdef
from ...exceptions import InputError
from ...halo._api import HaloBatch, parametrisation_of
from ...relations import Concentration
from .._priors.marginals import LN10
from .._priors.relations import (
    ConcentrationRelation,
    ScalingRelation,
    ShapeRelation,
    StellarMassRelation,
)
from .._results.result import FitResult

#: The samples that the regression uses, and the share of a quantity's variance that it may miss.
_REGRESSED, _UNEXPLAINED = 2000, 0.02
#: A quantity counts as measured if the parameters with flat priors make less of its width than
#: this.
_MEASURED = 0.05
_PRIOR = re.compile(r"(Uniform|LogUniform|InverseUniform|Normal|LogNormal)\(([^)]*)\)")


class StoredPrior(NamedTuple):
    """The marginal prior of one of a fit's free parameters."""

    kind: str
    numbers: tuple[float, ...]
    #: Its quantiles at 1e-6 and 1 - 1e-6.
    ends: tuple[float, float]
    #: Whether a scaling relation multiplies it.
    has_relation: bool

    @classmethod
    def of(cls, fit: FitResult, name: str) -> "StoredPrior":
        """From the words and the quantiles that the fit stored."""
        entry = fit._record["settings"]["parameters"][name]
        ends, found = (entry["quantiles"][0], entry["quantiles"][-1]), _PRIOR.match(entry["prior"])
        numbers = (
            () if found is None else tuple(float(s) for s in found[2].split(",") if "=" not in s)
        )
        return cls(found[1] if found else "scipy", numbers, ends, " x " in entry["prior"])

    @property
    def is_flat(self) -> bool:
        """Whether it only sets a range, and so is no measurement."""
        return self.kind.endswith("Uniform")

    def coordinate(self, values: FloatArray) -> FloatArray:
        """log10 of the values, unless they can be negative."""
        return np.log10(values) if self.ends[0] > 0 else values

    def log_density(self, values: FloatArray) -> FloatArray:
        """Per unit of `coordinate`."""
        in_log, low, high = self.kind.startswith("Log"), *self.ends
        x, a, b = (np.log10(v) if in_log else v for v in (values, low, high))
        slope = 0.0 if in_log or low <= 0 else np.log(LN10 * values)
        if self.kind == "InverseUniform":
            return slope - 2 * np.log(values) - math.log(1 / low - 1 / high)
        if self.is_flat:
            return slope + np.full(len(values), -math.log(b - a))
        centre, width = math.log10(self.numbers[0]) if in_log else self.numbers[0], self.numbers[1]
        inside = ndtr((b - centre) / width) - ndtr((a - centre) / width)
        return slope + _log_normal(x - centre, width) - math.log(inside)


def log_prior(fit: FitResult, quantities: Sequence[str]) -> tuple[FloatArray, dict[str, str]]:
    """The prior density per dex of these quantities at each sample, and what each replaces.

    A derived quantity that only Gaussian priors decide, such as the stellar mass, is a measurement.
    It replaces nothing, as if its prior had been flat in the logarithm.
    """
    samples, free = fit._tables["samples"], fit._record["free"]
    priors = {name: StoredPrior.of(fit, name) for name in free}
    replaced = {name: name for name in quantities if name in free}
    found = np.zeros(len(samples))
    if derived := [name for name in quantities if name not in free]:
        found, more = _change_of_variables(fit, priors, derived, replaced)
        replaced |= more
    for name in replaced.values():
        if priors[name].kind == "scipy":
            raise InputError(
                f"The {fit._title} has a scipy prior on {name}, which is not stored in full. Fit "
                "again with Uniform, LogUniform, Normal or LogNormal."
            )
        if priors[name].has_relation:
            found = found + _log_relation(fit, name)
        else:
            found = found + priors[name].log_density(np.asarray(samples[name]))
    return found, replaced


def _change_of_variables(
    fit: FitResult, priors: dict[str, StoredPrior], derived: list[str], taken: dict[str, str]
) -> tuple[FloatArray, dict[str, str]]:
    """Ln |d parameters / d log10 derived| at each sample, and which parameters those are."""
    samples, names = fit._tables["samples"], list(priors)
    x = np.stack([priors[k].coordinate(np.asarray(samples[k])) for k in names], axis=1)
    width = x.std(axis=0)
    x = (x - x.mean(axis=0)) / width
    flat = [i for i, name in enumerate(names) if priors[name].is_flat]
    slopes = {}
    for name in derived:
        y = np.log10(np.asarray(samples[name]))
        gradient = _gradient(x, y, f"{name} of the {fit._title}")
        if np.abs(gradient[:, flat].mean(axis=0)).max(initial=0) > _MEASURED * y.std():
            slopes[name] = gradient / width
    if not slopes:
        return np.zeros(len(x)), {}
    jacobian = np.stack(list(slopes.values()), axis=1)
    spans = np.array([np.ptp(one.coordinate(np.array(one.ends))) for one in priors.values()])
    # How many dex of the quantities each choice of parameters spans across their priors.
    reach = {
        choice: abs(np.linalg.det((jacobian.mean(axis=0) * spans)[:, choice]))
        for choice in itertools.combinations(
            (i for i in flat if names[i] not in taken), len(slopes)
        )
    }
    if max(reach.values(), default=0) < 0.01:
        pair = " and ".join([*taken, *derived])
        raise InputError(
            f"In the {fit._title}, {pair} fix each other, so they can have no scatter."
        )
    choice = max(reach, key=reach.__getitem__)
    size = np.abs(np.linalg.det(jacobian[:, :, choice]))
    # A quadratic is a poor guide in the far tails, where its slope may even pass through zero.
    size = np.clip(size, *np.median(size) * np.array([0.2, 5]))
    return -np.log(size), dict(zip(slopes, (names[i] for i in choice), strict=True))


def _gradient(x: FloatArray, y: FloatArray, what: str) -> FloatArray:
    """Of the quadratic in the columns of `x` that comes closest to `y`, at each row."""
    rows, upper = np.linspace(0, len(y) - 1, _REGRESSED).astype(int), np.triu_indices(x.shape[1])
    some, count = x[rows], x.shape[1]
    design = np.hstack([np.ones((len(rows), 1)), some, some[:, upper[0]] * some[:, upper[1]]])
    terms = np.linalg.lstsq(design, y[rows])[0]
    if np.var(y[rows] - design @ terms) > _UNEXPLAINED * np.var(y[rows]):
        raise InputError(
            f"{what} is no smooth function of the free parameters, so its prior is unknown. Relate "
            "a free parameter instead, or fit again with it named in parameters."
        )
    curvature = np.zeros((count, count))
    curvature[upper] = terms[1 + count :]
    return terms[1 : 1 + count] + x @ (curvature + curvature.T)


def _log_relation(fit: FitResult, name: str) -> FloatArray:
    """The Gaussian that the LCDM priors put on a parameter, which outweighs its flat marginal."""
    settings, cosmo = fit._record["settings"], fit.cosmo
    columns = {**fit._tables["best"].columns, **fit._tables["samples"].columns}
    p = {key: np.asarray(column, dtype=float) for key, column in columns.items()}
    definition, widths = parse_mdef(settings.get("mdef", "200c")), settings["scatter"]
    mass, z = p["M200" if "M200" in p else "M"], np.float64(settings.get("z", 0))
    haloes = HaloBatch(mass, p["concentration"], z, definition, cosmo)
    relation: ScalingRelation | None = None
    if name == "alpha":
        relation = ShapeRelation(widths["alpha"])
    elif name != "concentration" and "stellar_mass" in p:
        relation = StellarMassRelation(name, widths["stellar_mass"])
    elif name == "concentration" and cosmo and "variant" not in settings.get("options", ()):
        key = settings["parameters"][name]["prior"].rpartition(" x ")[2].partition(" ")[0]
        usual = parametrisation_of(fit.model, type(fit._halo)).relation or (key, {})
        if key in Concentration.models and Concentration.models[key].scenario == "CDM":
            options = usual[1] if usual[0] == key else {}
            model = Concentration(cosmo._cdm, key, mdef=definition.name, **options)
            if repr(model) == settings["concentration"]:
                relation = ConcentrationRelation(model, widths["concentration"], None)
    if relation is None or fit._record["cosmological"]:
        raise InputError(
            f"The prior that the {fit._title} had on {name} cannot be rebuilt from what it stored. "
            "Fit again with priors='flat', which also suits a relation best."
        )
    return relation.log_factor(p, haloes) + _log_normal(0.0, relation.width)


def _log_normal(offset: FloatArray | float, width: float) -> FloatArray:
    return -0.5 * np.square(offset / width) - math.log(math.sqrt(2 * math.pi) * width)
