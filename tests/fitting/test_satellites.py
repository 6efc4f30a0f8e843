import astropy.units as u
import numpy as np
import pytest
from scipy.stats import nbinom

import phantom_astro as pa
from phantom_astro.exceptions import CalibrationWarning, InputError
from tests.support import assert_agrees

PLANCK = pa.Cosmology.from_name("Planck18")
HOST = {"host_mass": 1e12 * u.Msun, "threshold_mass": 1e8 * u.Msun, "surviving_fraction": 1.0}
NEWTON = pa.SatelliteCount(124, error=0.26)
WARM, FUZZY = {"m_wdm": pa.InverseUniform(0.5 * u.keV)}, {"m22": pa.InverseUniform(0.1)}


def test_the_mean_number():
    cosmologies = (PLANCK, PLANCK.clone(m_wdm=4 * u.keV), PLANCK.clone(m22=20))
    ours = [NEWTON.expected(cosmo, **HOST)[0] for cosmo in cosmologies]
    # The reference has four digits.
    assert_agrees(ours, [1151.6, 398.4, 261.6], 3e-4, what="satellites", source="a separate code")
    named = pa.SatelliteCount(124, error=0.26, suppression="lovell14")
    assert named.expected(PLANCK, **HOST) == ours[0]


@pytest.mark.parametrize(("count", "error"), [(124, 0.26), (11, 0.05), (3000, 0.4)])
def test_the_likelihood_is_the_sum_over_true_counts(count, error):
    satellites, n = pa.SatelliteCount(count, error), np.arange(1, 200_000)
    p = HOST | {"threshold_mass": np.geomspace(1e6, 5e10, 8) * u.Msun}
    means = satellites.expected(PLANCK, **p)
    chances = nbinom.pmf(n, 0.18**-2, 1 / (1 + 0.18**2 * means))
    expected = np.log(chances @ np.exp(-0.5 * (np.log(n / count) / error) ** 2))
    near = expected > -40
    # Large counts are sampled in steps of 0.4%.
    assert satellites.log_likelihood(PLANCK, **p)[near] == pytest.approx(expected[near], abs=2e-3)
    assert near.sum() >= 3


@pytest.mark.parametrize(("parameters", "expected"), [(WARM, 2.3), (FUZZY, 8.8)])
def test_the_limit_and_its_summary(parameters, expected):
    fit = pa.Posterior(likelihoods=[NEWTON], cosmo=PLANCK, parameters=parameters).run(
        1, walkers=128, progress=False
    )
    (name,) = parameters
    # The reference has two digits, and the chain's percentile is good to 2%.
    limit = np.percentile(np.asarray(fit.samples[name]), 5)
    assert_agrees(limit, expected, 0.06, what="limit from satellites", source="a separate code")
    notes = " ".join(fit.notes)
    assert "factor of two" in notes
    assert "What decides it" in notes
    assert "half-mode mass" in notes
    assert ("'viel05'" in notes) == (name == "m_wdm")
    assert fit.plot()[0].get_yscale() == "log"


@pytest.mark.parametrize("suppression", ["lovell20", "lovell20_field"])
def test_a_count_that_diverges_at_low_mass_is_warned_of(suppression):
    satellites = pa.SatelliteCount(124, error=0.26, suppression=suppression)
    with pytest.warns(CalibrationWarning, match="does not converge"):
        satellites.log_likelihood(PLANCK.clone(m_wdm=2 * u.keV), **HOST)


def test_the_other_particle_and_a_fuzzy_mixture_are_refused():
    with pytest.raises(InputError, match="is for WDM"):
        pa.SatelliteCount(124, 0.26, suppression="lovell14").expected(PLANCK.clone(m22=9), **HOST)
    with pytest.raises(InputError, match="f_fdm"):
        NEWTON.expected(PLANCK.clone(m22=9, f_fdm=0.5), **HOST)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"error": 32}, "fractional"),
        ({"count": 0}, "count"),
        ({"subhaloes": "jiang16"}, "at infall"),
        ({"suppression": "lovel14"}, "lovell14"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        pa.SatelliteCount(**{"count": 124, "error": 0.26} | change)


def test_convergence_is_that_of_the_suppression_and_of_the_mixture():
    heavy = PLANCK.clone(m_wdm=1e6 * u.keV)
    assert NEWTON.expected(heavy, **HOST) == pytest.approx(NEWTON.expected(PLANCK, **HOST))
    with pytest.warns(CalibrationWarning, match="cold part"):
        NEWTON.expected(PLANCK.clone(m_wdm=1 * u.keV, f_wdm=0.3), **HOST)
