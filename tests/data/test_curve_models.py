"""A rotation curve's baryons from discs, and its asymmetric drift."""

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa

KM_S, SIGMA = u.km / u.s, u.Msun / u.pc**2
R = np.linspace(0.4, 6, 15) * u.kpc
CURVE = pa.RotationCurve(R, 30 * np.tanh(R.value / 2) * KM_S, 0.5 * KM_S)
GAS = pa.ExponentialDisk(3e8 * u.Msun, 2 * u.kpc)
BULGE = pa.PlummerProfile(1e7 * u.Msun, 0.2 * u.kpc)


def light(**options):
    return pa.TabulatedDisk(R, 20 * np.exp(-R.value / 0.5) * u.Lsun / u.pc**2, **options)


def test_light_gives_a_luminosity_and_mass_does_not():
    curve = CURVE.with_baryons(gas=GAS, disk=light())
    assert u.allclose(curve.gas, GAS.circular_velocity(R))
    assert not curve.includes_mass_to_light
    assert u.allclose(curve.luminosity, 2 * np.pi * 20 * 500**2 * u.Lsun, 1e-6)
    weighed = CURVE.with_baryons(disk=light(mass_to_light=0.25), bulge=BULGE)
    assert weighed.includes_mass_to_light
    assert u.allclose(weighed.disk, curve.disk / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CURVE.clone(gas=GAS), "with_baryons"),
        (lambda: CURVE.with_baryons(), "at least one"),
        (lambda: CURVE.with_baryons(disk=pa.ExponentialProfile(GAS.M, 1 * u.kpc)), "is a sphere"),
        (lambda: CURVE.with_baryons(gas=CURVE.velocity), "clone"),
        (lambda: CURVE.with_baryons(disk=light(), bulge=BULGE), "bulge is given as mass"),
        (lambda: CURVE.with_baryons(disk=light()).with_baryons(bulge=BULGE), "disk as light"),
        (lambda: CURVE.corrected_for_drift([3, 2, 1] * SIGMA, 8 * KM_S), "15 radii"),
        (lambda: CURVE.corrected_for_drift(1 * SIGMA, 8 * KM_S), "each radius"),
        (lambda: CURVE.corrected_for_drift(np.exp(9 * R.value) * SIGMA, 8 * KM_S), "At 0.4 kpc"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pa.InputError, match=message):
        call()


def test_the_drift_of_an_exponential_disc():
    found = CURVE.corrected_for_drift(GAS, 8 * KM_S, dispersion_error=1 * KM_S)
    drift = (8 * KM_S) ** 2 * R / GAS.scale_length
    assert u.allclose(found.velocity**2, CURVE.velocity**2 + drift, 1e-10)
    # V_c dV_c = V dV + drift dsigma / sigma.
    expected = np.hypot(CURVE.velocity * CURVE.velocity_error, drift / 8) / found.velocity
    assert u.allclose(found.velocity_error, expected, 1e-6)


@pytest.mark.parametrize("stated", [True, False])
def test_the_drifts_error_covers_the_truth(stated):
    """The gas is flat inside and exponential outside, which no polynomial is."""
    rng, x, curve = np.random.default_rng(1), R.value, CURVE.clone(velocity_error=1e-3 * KM_S)
    column, sigma = 10 / (8 + np.exp(x)), 10 * np.exp(-x / 15)
    truth = np.sqrt(curve.velocity.value**2 + sigma**2 * x * (np.exp(x) / (8 + np.exp(x)) + 2 / 15))
    errors = {
        "surface_density_error": 0.1 * column * SIGMA,
        "dispersion_error": 0.05 * sigma * KM_S,
    }
    pulls = []
    for _ in range(150):
        noise = np.exp(rng.normal(size=(2, len(x))) * [[0.1], [0.05]])
        measured = column * noise[0] * SIGMA, sigma * noise[1] * KM_S
        found = curve.corrected_for_drift(*measured, **(errors if stated else {}))
        pulls.append((found.velocity.value - truth) / found.velocity_error.value)
    # The rings of a mock err together, so these are about 400 draws: 0.68 +/- 0.023.
    assert 0.61 < np.mean(np.abs(pulls) < 1) < 0.75
