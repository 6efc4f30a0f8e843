"""A converged limit from the UV luminosity function, with its evidence, against one NFW fit."""

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.fitting.abundance_limits import PLANCK, PRIORS, hubble
from tests.support import data_path

from .fits import fit, timed
from .timing import duration, header, row, times


def report(quick):
    curve, uv = pa.SPARC(data_path("sparc"))["NGC2403"], hubble()
    fit(curve, "nfw", 0)
    if quick:  # A whole chain takes too long, so only the scatter is fitted beside the particle.
        held = {"faint_slope": -0.65, "bright_slope": 0.6, "efficiency": 0.3}
        held |= {"efficiency_evolution": 0.6, "turnover_evolution": 2.2}
        held |= {"turnover_mass": 1e12 * u.Msun}
    header("particle", "effective samples", "error of ln Z", "time", "over an NFW fit")
    for name in list(PRIORS)[: 1 if quick else None]:
        parameters = {name: PRIORS[name]} | (held if quick else {})
        posterior = pa.Posterior(likelihoods=[uv], cosmo=PLANCK, parameters=parameters)
        before = [timed(fit, curve, "nfw", seed)[0] for seed in (1, 2)]
        seconds, result = timed(posterior.run, 1, walkers=32 if quick else 256, progress=False)
        nfw = np.median([*before, timed(fit, curve, "nfw", 3)[0]])
        row(
            f"`{name}`" + " (not converged)" * (not result.converged),
            result.diagnostics["effective_samples"],
            f"{result.log_evidence_error:.3f}",
            duration(seconds),
            f"**{times(seconds / nfw)}**",
        )
