import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import phantom_astro as pa
from phantom_astro.cosmology._overdensity import parse_mdef
from tests.cosmology.cases import ASTROPY
from tests.support import assert_agrees, colossus_cosmology, oracle

Z = np.array([1000.0, 100.0, 17.0, 3.3, 1.0, 0.21, 0.0])
PLANCK = pa.Cosmology.from_name("Planck18")


def reference_growth(cosmo):
    """The second-order equation on astropy's E(z), from far deeper in the past than our table."""

    def derivatives(x, state):
        ln_e = np.log(cosmo.efunc(np.expm1(-x + np.array([1e-4, -1e-4]))))
        friction = 2 + (ln_e[1] - ln_e[0]) / 2e-4
        rate = state[1]
        return [rate, 1.5 * cosmo.Om(np.expm1(-x)) - rate * (friction + rate)]

    start = [0.0, 0.0 if cosmo.Tcmb0.value else 1.0]
    x = -np.log1p(Z)
    ln_d, rate = solve_ivp(derivatives, (-30, 0), start, "DOP853", x, rtol=1e-9, atol=1e-11).y
    return np.exp(ln_d - ln_d[-1]), rate


@pytest.mark.parametrize("case", [case for case in ASTROPY if case != "Flatw0wzCDM"])
def test_exact_growth(case):
    cosmo = pa.Cosmology.from_astropy(ASTROPY[case])
    growth, rate = reference_growth(ASTROPY[case])
    # The reference's finite difference is good to about 1e-8.
    assert_agrees(cosmo.growth_factor(Z), growth, 1e-6, what="Growth factor", source="ODE solve")
    assert_agrees(cosmo.growth_rate(Z), rate, 1e-6, what="Growth rate", source="ODE solve")
    background = cosmo._background
    assert np.allclose(1 + background.redshift_of_growth(growth), 1 + Z, rtol=1e-6)


@pytest.mark.parametrize(
    ("solver", "case", "rtol"),
    [
        ("heath77", "open", 1e-6),
        ("heath77", "FlatLambdaCDM", 1e-6),
        ("linder03", "Flatw0waCDM", 1e-6),
        ("eisenstein99", "FlatLambdaCDM", 2e-3),  # the fit's known error
    ],
)
def test_named_solvers(solver, case, rtol):
    cosmo = pa.Cosmology.from_astropy(ASTROPY[case], growth_model=solver)
    assert np.allclose(cosmo.growth_factor(Z), reference_growth(ASTROPY[case])[0], rtol, 0)
    assert cosmo.references


def test_hybrid_solver_equals_colossus():
    cosmo = PLANCK.clone(Tcmb0=2.7255, growth_model="gnedin11")
    theirs = colossus_cosmology(cosmo).growthFactor(Z)
    # colossus rounds the photon density to four digits, which shows at z = 1000.
    assert_agrees(cosmo.growth_factor(Z), theirs, 1e-4, what="Growth, gnedin11", source="colossus")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"growth_model": "heath77", "w0": -0.9}, "evolving dark energy"),
        ({"growth_model": "eisenstein99", "Tcmb0": 2.7}, "radiation"),
        ({"growth_model": "linder03", "Ode0": 0.6}, "curvature"),
        ({"growth_model": "heat"}, "Did you mean 'heath'"),
    ],
)
def test_a_solver_refuses_a_background_it_does_not_hold_for(changes, reason):
    with pytest.raises(pa.InputError, match=reason):
        PLANCK.clone(**changes)


@pytest.mark.parametrize("changes", [{"wz": 0.2}, {"w0": -0.5, "wa": 0.9}])
def test_early_dark_energy_has_no_growth_factor(changes):
    with pytest.raises(pa.InputError, match="dominates the early universe"):
        PLANCK.clone(**changes).growth_factor(1)


def test_growth_beyond_the_table_is_refused():
    with pytest.raises(pa.InputError, match="beyond the growth table"):
        PLANCK.clone(Tcmb0=2.7).growth_factor(1e10)


@pytest.mark.parametrize("changes", [{}, {"w0": -0.8}, {"Ode0": 0.0}])
def test_thresholds_equal_colossus(changes):
    cosmo = PLANCK.clone(**changes)
    colossus_cosmology(cosmo)
    peaks, so = oracle("colossus.lss.peaks"), oracle("colossus.halo.mass_so")
    unit = u.Msun / u.kpc**3
    for z in (0.0, 0.7, 4.0):
        # colossus rounds 1.68647 and the critical density to six digits.
        assert cosmo.collapse_threshold(z) == pytest.approx(
            peaks.collapseOverdensity(True, z), 1e-6
        )
        assert cosmo.virial_overdensity(z) == pytest.approx(so.deltaVir(z), 1e-10)
        mean = so.densityThreshold(z, "1m") * cosmo.h**2
        assert cosmo.matter_density(z).to_value(unit) == pytest.approx(mean, 1e-4)
        for mdef in ("200c", "500M", "vir"):
            radius = so.M_to_R(1e12 * cosmo.h, z, mdef.lower()) / cosmo.h
            assert parse_mdef(mdef).radius(1e12, cosmo._background, z) == pytest.approx(
                radius, 1e-4
            )


def test_collapse_threshold_is_continuous_in_curvature():
    curved = PLANCK.clone(Ode0=PLANCK.Ode0 - 1e-6)
    assert curved.collapse_threshold(0) == pytest.approx(PLANCK.collapse_threshold(0), 1e-8)


@pytest.mark.parametrize(
    "bad", ["200", "c200", "0c", "-200c", "nanc", "", 200, None, "sp-apr-p100"]
)
def test_malformed_mass_definitions(bad):
    with pytest.raises(pa.MassDefinitionError, match="200c"):
        parse_mdef(bad)


def test_mass_definitions_have_one_spelling():
    assert parse_mdef(" 200.0C") == parse_mdef("200c") != parse_mdef("200m")
    with pytest.raises(pa.MassDefinitionError, match="no density threshold"):
        parse_mdef("FoF").density(PLANCK._background, 0.0)


def test_a_solver_registered_anew_is_used(monkeypatch):
    models = pa.Cosmology.growth_models
    for table in ("_models", "_names"):
        monkeypatch.setattr(models, table, dict(getattr(models, table)))
    for power in (1.0, 0.5):
        register = models.register("power_law", reference="This test", overwrite=True)
        register(lambda expansion, ln_a, power=power: power * ln_a)
        growth = PLANCK.clone(growth_model="power_law").growth_factor(3)
        assert growth == pytest.approx(0.25**power)


def test_eisenstein99_is_the_fit_of_carroll_press_and_turner():
    # At z = 1, Om = 0.3 has become 24/31. Their fit is 2.5 Om / (Om^(4/7) - OL + ...).
    def fit(matter):
        return matter / (matter ** (4 / 7) - 1 + matter + (1 + matter / 2) * (71 - matter) / 70)

    cosmo = pa.Cosmology(70, 0.3, growth_model="eisenstein99")
    assert cosmo.growth_factor(1) == pytest.approx(fit(24 / 31) / fit(0.3) / 2, 1e-7)
