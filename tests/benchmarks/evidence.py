"""The evidence of an NFW fit, against dynesty on the same posterior. dynesty is optional."""

from importlib.util import find_spec

import numpy as np

import phantom_astro as pa
from tests.support import data_path

from .fits import GALAXIES, fit, timed
from .timing import duration, header, row, times


def ours(curve, seed):
    result = fit(curve, "nfw", seed)
    return result.log_evidence, result.log_evidence_error


def nested(curve, live):
    import dynesty

    post = pa.RotationCurveFitter(curve, "nfw", priors="lcdm").posterior
    rng = np.random.default_rng(1)
    run = dynesty.NestedSampler(post.log_weight, post.prior_transform, post.ndim, live, rstate=rng)
    run.run_nested(dlogz=0.1, print_progress=False)
    return run.results.logz[-1], run.results.logzerr[-1]


def report(quick):
    if find_spec("dynesty") is None:
        print("dynesty is not installed, so it is left out.")
        return
    sparc = pa.SPARC(data_path("sparc"))
    header("galaxy", "our ln Z", "dynesty's", "its time", "over ours")
    # Only a dwarf: NGC2403 takes it over five minutes.
    for name in GALAXIES[:1]:
        seconds, (value, error) = sorted(timed(ours, sparc[name], seed) for seed in (1, 2, 3))[1]
        slow, (theirs, spread) = timed(nested, sparc[name], 30 if quick else 500)
        row(
            name,
            f"{value:.2f} ± {error:.3f}",
            f"{theirs:.2f} ± {spread:.2f}",
            duration(slow),
            f"**{times(slow / seconds)}**",
        )
