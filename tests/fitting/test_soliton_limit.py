"""The bound of Bar, Blum & Sun 2022."""

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from tests.fitting.galaxies import KM_S, G, dwarf, sparc
from tests.support import assert_agrees

WHAT = "soliton mass limit"


@pytest.mark.parametrize(
    ("name", "expected"),
    [("UGCA442", [6.577e9, 3.383e8, 2.941e7]), ("NGC2403", [1.227e10, 6.597e8, 3.723e7])],
)
def test_check_values(name, expected):
    ours = pa.soliton_mass_limit(sparc()[name], [0.1, 1, 10])
    # Those values take the shape of the usual fit, which is up to 4% from the ground state's.
    assert_agrees(ours, expected * u.Msun, 0.01, what=WHAT, source="independent script")


@pytest.mark.slow
def test_lowest_ratio_to_the_relation_over_sparc():
    m22 = np.array([0.001, 0.01, 0.1, 1, 2, 10, 100, 1000])
    ratios = [
        pa.soliton_mass_limit(curve, m22).value * m22 / (1.35318e7 * curve.velocity.value.max())
        for curve in sparc().values()
    ]
    expected = [0.747, 0.647, 0.270, 0.126, 0.105, 0.119, 0.292, 2.91]
    # As above.
    what = WHAT + ", lowest in SPARC"
    assert_agrees(np.min(ratios, axis=0), expected, 0.01, what=what, source="independent script")


def test_only_the_overshoot_counts_and_reaches_four():
    curve = dwarf()
    mass = pa.soliton_mass_limit(curve, 0.5)
    soliton = pa.GroundStateProfile(r_c=2.289763e8 * u.Msun * u.kpc / (0.25 * mass), m22=0.5)
    speed = np.sqrt(soliton.circular_velocity(curve.radius) ** 2 + curve.gas * np.abs(curve.gas))
    excess = ((speed - curve.velocity) / curve.velocity_error).value
    assert excess.min() < -3
    assert np.sum(excess[excess > 0] ** 2) == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize("gas", [0.0, 12.0, -60.0])
def test_a_small_soliton_is_a_point_mass(gas):
    curve = pa.RotationCurve(
        [1, 2, 3] * u.kpc, [40, 90, 90] * KM_S, 5 * KM_S, gas=np.full(3, gas) * KM_S
    )
    ours = pa.soliton_mass_limit(curve, 1e3)
    assert ours.isscalar
    expected = (50**2 - gas * abs(gas)) / G * u.Msun
    # G has nine digits here.
    assert_agrees(ours, expected, 1e-8, what=WHAT, source="closed form")


def test_shapes_and_extreme_bosons():
    limits = pa.soliton_mass_limit(dwarf(), np.geomspace(1e-10, 1e12, 12).reshape(3, 4))
    assert limits.shape == (3, 4)
    assert np.all(np.diff(np.log(limits.value.ravel())) < 1e-9)
    assert pa.soliton_mass_limit(dwarf(), []).shape == (0,)


def test_gas_that_outruns_the_data_warns():
    with pytest.warns(pa.DataWarning, match="gas of dwarf alone exceeds"):
        limit = pa.soliton_mass_limit(dwarf(gas=np.full(12, 80) * KM_S), [1, 2])
    assert np.array_equal(limit.value, [0, 0])


def test_bad_input():
    with pytest.raises(pa.InputError, match="curve must be a RotationCurve"):
        pa.soliton_mass_limit([dwarf()], 1)
    for m22, message in [(-1, "m22 must be"), (1e-22, "mass in eV"), (1e-22 * u.eV, "plain")]:
        with pytest.raises(pa.InputError, match=message):
            pa.soliton_mass_limit(dwarf(), m22)
