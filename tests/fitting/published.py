"""All 2,100 fits of Li et al. 2020, ApJS 247, 31, against our maxima.

    python -m tests.fitting.published [--models DC14-LCDM ...] [--galaxies DDO154 ...] [--jobs 2]

It prints each fit whose mass lies outside the published error, then the table in the manual. It
fails if a published point leads to a higher posterior than the maximum that we found.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

import phantom_astro as pa
from phantom_astro.fitting._sampling.modes import find_modes
from phantom_astro.fitting._sampling.optimiser import polish
from tests.fitting.galaxies import G, sparc
from tests.support import data_path

HALOES = ("pISO", "Burkert", "NFW", "Einasto", "DC14", "coreNFW", "Lucky13")
MODELS = [f"{halo}-Flat" for halo in HALOES[:2]]
MODELS += [f"{halo}-{priors}" for halo in HALOES[2:] for priors in ("Flat", "LCDM")]
#: The options that give their recipe, where it is not our default.
RECIPES = {
    "Einasto-LCDM": {"scatter": {"concentration": 0.13}},
    "DC14-Flat": {"variant": "li20"},
    "DC14-LCDM": {"variant": "li20"},
}
_COLUMNS = ("ml_disk", "ml_bulge", "distance", "inclination", "V200", "concentration")
_COLUMNS += ("r_s", "log_rho_s", "log_mass", "alpha")
#: Two heights of ln posterior count as equal within this. A one-sigma step is 0.5.
TIE = 0.1


@cache
def published(galaxy):
    """For each model, the values by name, their errors as "e_name", and the reduced "chi2"."""
    names = [name for column in _COLUMNS for name in (column, f"e_{column}")] + ["chi2"]
    text = data_path(f"more/sparc_fits/li2020_by_galaxy/{galaxy}.mrt").read_text("utf-8")
    rows = [line.split() for line in text.splitlines() if line.strip() and line[0] != "#"]
    return {row[0]: dict(zip(names, map(float, row[1:]), strict=True)) for row in rows}


def fitter_of(galaxy, model, recipes=RECIPES):
    halo, priors = model.lower().split("-")
    return pa.RotationCurveFitter(sparc()[galaxy], halo, priors=priors, **recipes.get(model, {}))


class Comparison(NamedTuple):
    galaxy: str
    model: str
    #: Our log10 M200 less theirs, and their error.
    offset: float
    error: float
    #: Our highest ln posterior, less that at their point.
    lead: float
    #: The same, once two optimisers have climbed from their point; NaN if the masses agree.
    lead_after_climb: float
    #: Our chi-square at their point over theirs; NaN if they list none.
    chi2_ratio: float

    @property
    def agrees(self):
        # Both columns are rounded to 0.01.
        return abs(self.offset) <= self.error + 0.005

    @property
    def verdict(self):
        if min(self.lead, np.nan_to_num(self.lead_after_climb)) < -TIE:
            return "theirs higher"
        return (
            "agrees" if self.agrees else "ours higher" if self.lead_after_climb > TIE else "level"
        )


def compare(galaxy, model, recipes=RECIPES):
    posterior, row = fitter_of(galaxy, model, recipes).posterior, published(galaxy)[model]
    # The prior's normalisation does not move the maximum.
    posterior = posterior._normalised_to(1.0)
    target, space, rng = posterior._target, posterior._model.space, np.random.default_rng(1)
    values = row | {"M200": row["V200"] ** 3 / (10 * G * 0.073)}
    with np.errstate(all="ignore"):
        best, height = polish(target, find_modes(target, rng).peaks.x, rng)
        theirs = np.array([[max(values[name], 1e-3) for name in posterior.names]])
        start = np.clip(space.coordinates(theirs)[0][0], space.low, space.high)
        offset = np.log10(space.scalars(best)["M200"]) - row["log_mass"]
        chi2 = -2 * (posterior.log_likelihood(theirs[0]) - posterior._model.constant)
        freedom = len(sparc()[galaxy]) - posterior.ndim
        # Their Einasto rows repeat the chi-square of NFW.
        listed = freedom > 0 and 0 < row["chi2"] < np.inf and "Einasto" not in model
        ratio = chi2 / freedom / row["chi2"] if listed else np.nan
        lead = height - target(start[None])[0]
        found = Comparison(galaxy, model, offset, row["e_log_mass"], lead, np.nan, ratio)
        if found.agrees:
            return found
        # Their point is a rounded sample, and may lie on a higher peak than it shows.
        climbed = max(simplex(target, start), polish(target, start[None], rng)[1])
    return found._replace(lead_after_climb=height - climbed)


def simplex(target, start):
    """The height that scipy's optimiser reaches from `start`."""
    space = target.space
    inwards = np.where(start - space.low < space.high - start, 0.005, -0.005) * space.width
    corners = np.vstack([start, start + np.diag(inwards)])
    return -minimize(
        lambda x: -target(x[None])[0],
        start,
        method="Nelder-Mead",
        bounds=list(zip(space.low, space.high, strict=True)),
        options={"fatol": 1e-3, "xatol": 1e-2, "maxfev": 800, "initial_simplex": corners},
    ).fun


def summary(found):
    """The lines of a Markdown table, with a row for each model."""
    verdicts = ("agrees", "ours higher", "level", "theirs higher")
    heads = ["fits", "within the error", *verdicts[1:], "median offset, dex", "χ² within 5%"]
    lines = [["halo, priors", *heads], ["---"] * (len(heads) + 1)]
    for model in [*dict.fromkeys(each.model for each in found), "all"]:
        own = [each for each in found if model in (each.model, "all")]
        counts = [sum(each.verdict == verdict for each in own) for verdict in verdicts]
        ratios = [each.chi2_ratio for each in own if np.isfinite(each.chi2_ratio)]
        same = f"{sum(abs(ratio - 1) < 0.05 for ratio in ratios)} of {len(ratios)}" * bool(ratios)
        offset = np.median([abs(each.offset) for each in own])
        lines.append([model, len(own), *counts, f"{offset:.3f}", same])
    return ["| " + " | ".join(map(str, line)) + " |" for line in lines]


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.fitting.published")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS, metavar="MODEL")
    parser.add_argument("--galaxies", nargs="+", choices=sparc(), default=sparc(), metavar="NAME")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--defaults", action="store_true", help="leave out the inferred recipes")
    given, found = parser.parse_args(arguments), []
    models, galaxies = zip(*product(given.models, given.galaxies), strict=True)
    task = partial(compare, recipes={} if given.defaults else RECIPES)
    with ProcessPoolExecutor(given.jobs) as pool:
        for each in (pool.map if given.jobs > 1 else map)(task, galaxies, models):
            found.append(each)
            if each.verdict != "agrees":
                print(
                    f"{each.model} {each.galaxy}: log M200 {each.offset:+.2f} from theirs, error "
                    f"{each.error:.2f}; {each.verdict}: our lead in ln posterior {each.lead:.2f}, "
                    f"after a climb {each.lead_after_climb:.2f}; χ² ratio {each.chi2_ratio:.2f}",
                    flush=True,
                )
    print("", *summary(found), sep="\n")
    return int(any(each.verdict == "theirs higher" for each in found))


if __name__ == "__main__":
    sys.exit(main())
