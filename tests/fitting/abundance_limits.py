"""The limits on the particle in docs/abundances.md, and the choices that move them.

    python -m tests.fitting.abundance_limits

Each is the 5th percentile of the posterior, for a prior flat in 1/m. It takes about five minutes.
"""

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.support import data_path

PLANCK = pa.Cosmology.from_name("Planck18")
PRIORS = {"m22": pa.InverseUniform(0.1), "m_wdm": pa.InverseUniform(0.5 * u.keV)}


def hubble(**options):
    return pa.UVLuminosity.read(data_path("uv_luminosity/UVLF_HST.txt"), **options)


def webb():
    return pa.UVLuminosity.read(
        data_path("uv_luminosity/UVLF_2403.03171.txt"),
        columns={"z": 1, "magnitude": 2, "density": 3, "error": (5, 4)},
        units={"density": "Mpc^-3 mag^-1"},
        width=0.5,
    )


def hubble_and_webb():
    """The two share fields at z = 9 and 10, so only Webb's bins are kept there."""
    return hubble().select(hubble().data["z"] < 9).join(webb())


def limit(likelihood, name, cosmo=PLANCK, **parameters):
    parameters = {name: PRIORS[name]} | parameters
    posterior = pa.Posterior(likelihoods=[likelihood], cosmo=cosmo, parameters=parameters)
    fit = posterior.run(1, walkers=128, progress=False)
    return fit, np.percentile(np.asarray(fit.samples[name]), 5)


def row(choice, likelihood, names=tuple(PRIORS), **options):
    cells = []
    for name in names:
        fit, value = limit(likelihood, name, **options)
        cells.append(f"{name} > {value:.3g}" + " (not converged)" * (not fit.converged))
    scores = f"ln Z = {fit.log_evidence:.1f}"
    if isinstance(likelihood, pa.UVLuminosity):
        scores += f", chi2 = {fit.chi2:.0f} for {len(likelihood.data)} bins"
    print(f"{choice}: {', '.join(cells)}; {scores}", flush=True)


def main():
    warm, newton = ["m_wdm"], pa.SatelliteCount(124, 0.26)
    vogel = pa.PowerSpectrum(PLANCK.clone(m_wdm=3 * u.keV), "vogel23")
    row("124 satellites", newton)
    row("270 satellites", pa.SatelliteCount(270, 0.2))
    row("threshold from 1e6", newton, threshold_mass=pa.LogUniform(1e6 * u.Msun, 1e9 * u.Msun))
    for key in ("lovell20_field", "lovell20"):
        row(key, pa.SatelliteCount(124, 0.26, suppression=key), warm)
    row("vogel23", newton, warm, cosmo=vogel)

    row("HST", hubble())
    row("HST and JWST", hubble_and_webb())
    row("the same, early_evolution = 0", hubble_and_webb(), early_evolution=0)
    row("floor 0.1", hubble(floor=0.1))
    row("no dust", hubble(dust=None))
    row("no bin fainter than -17", hubble().select(hubble().data["magnitude"] < -17))
    row("sharp-k", hubble(filter="sharp-k", a=1))
    row("flat in log m22", hubble(), ["m22"], m22=pa.LogUniform(0.1, 1000))
    row("flat in log m_wdm", hubble(), warm, m_wdm=pa.LogUniform(0.5 * u.keV, 100 * u.keV))


if __name__ == "__main__":
    main()
