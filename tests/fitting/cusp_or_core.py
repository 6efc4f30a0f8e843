"""How many SPARC galaxies prefer a pseudo-isothermal core to NFW, by their evidences.

Run it as: python -m tests.fitting.cusp_or_core
"""

import numpy as np

import phantom_astro as pa
from phantom_astro.fitting._quick import quick_evidence
from tests.fitting.galaxies import sparc


def log_evidence(curve, model, noise):
    posterior = pa.RotationCurveFitter(curve, model, priors="flat", noise=noise).posterior
    unguided = np.empty((0, posterior.ndim))
    return quick_evidence(posterior, np.random.default_rng(1), 0.05, unguided)[0].log_mean


if __name__ == "__main__":
    print("| errors | core, ln B > 0 | core, ln B > 3 | cusp, ln B < -3 | median ln B |")
    for noise in ("independent", "correlated"):
        pairs = [[log_evidence(c, key, noise) for key in ("piso", "nfw")] for c in sparc().values()]
        factors = np.subtract(*np.transpose(pairs))
        counts = np.sum(factors > 0), np.sum(factors > 3), np.sum(factors < -3)
        print("|", " | ".join(map(str, [noise, *counts, f"{np.median(factors):.1f}"])), "|")
