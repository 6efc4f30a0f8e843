"""Fits to SPARC galaxies against the catalogue of Li et al. 2020, ApJS 247, 31."""

import numpy as np
import pytest

import phantom_astro as pa
from tests.fitting.galaxies import sparc, sparc_fit
from tests.support import assert_agrees

NAMES = ("NGC2403", "UGCA442", "DDO154", "NGC2841")
SOURCE = "Li et al. 2020"

# log M200, R200/r_s and reduced chi-square at the maximum, for each of NAMES.
PUBLISHED = {
    "nfw": ((11.39, 17.99, 9.09), (10.65, 6.92, 7.38), (10.58, 5.83, 16.57), (12.57, 5.84, 1.47)),
    "burkert": (
        (11.29, 21, 11.63),
        (10.31, 19.54, 1.24),
        (10.13, 18.05, 1.63),
        (12.4, 10.42, 1.81),
    ),
    "piso": (
        (11.91, 64.7, 10.94),
        (10.93, 54.89, 1.6),
        (10.76, 49.26, 3.23),
        (12.71, 286.52, 1.58),
    ),
    "lucky13": (
        (11.41, 24.26, 11.6),
        (10.51, 18.45, 1.3),
        (10.35, 18.48, 4.18),
        (12.53, 11.91, 1.61),
    ),
    "corenfw": ((11.51, 10.67, 10.67), (10.5, 10.4, 0.93), (10.5, 7.02, 11.88), (12.6, 5.42, 1.45)),
    "einasto": ((11.33, 17.58), (10.51, 8.16), (10.13, 8.45), (12.65, 5.82)),
    "dc14": ((11.39, 19.1), (10.45, 21.76), (10.27, 21.13), (12.61, 6.09)),
}
CASES = [
    pytest.param(
        model, name, rows[i], marks=() if model == "nfw" or i in (1, 2) else pytest.mark.slow
    )
    for model, rows in PUBLISHED.items()
    for i, name in enumerate(NAMES)
    # Here DC14's contraction is large, and the published fit has none.
    if (model, name) != ("dc14", "NGC2841")
]


@pytest.mark.parametrize(("model", "name", "row"), CASES)
def test_maximum_is_the_published_one(model, name, row):
    fit = sparc_fit(name, model, "flat" if model in ("burkert", "piso") else "lcdm")
    assert fit.converged
    # 0.03 dex is half a typical error bar, and so is 8% in concentration. docs/rotation-curves.md
    # explains why Einasto and DC14 come that far.
    what = f"SPARC {model} fits: "
    log_mass = np.log10(fit.best["M200"].value)
    assert_agrees(log_mass, row[0], 0.03, scale=1, what=what + "log M200 (dex)", source=SOURCE)
    assert (fit.best["R200"] / fit.best["r_s"]).value == pytest.approx(row[1], rel=0.08)
    if len(row) == 3:
        assert_agrees(fit.reduced_chi2, row[2], 0.03, what=what + "chi-square", source=SOURCE)


@pytest.mark.parametrize(("name", "error"), list(zip(NAMES, (0.05, 0.06, 0.04, 0.07), strict=True)))
def test_error_of_the_nfw_mass_is_the_published_one(name, error):
    # Published to two decimals.
    assert np.log10(sparc_fit(name).samples["M200"].value).std() == pytest.approx(error, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "least"), [("nfw", 175), ("soliton_nfw", 170)])
def test_all_of_sparc_converges(model, least):
    fits = (pa.RotationCurveFitter(curve, model)._run(1) for curve in sparc().values())
    converged = [fit.converged for fit in fits]
    print(f"{model}: {sum(converged)} of {len(converged)} converged")
    assert sum(converged) >= least
