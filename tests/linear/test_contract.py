"""What every spectrum promises: units, h, broadcasting, pickling, and clear refusals."""

import gc
import pickle
import tracemalloc
import weakref

import astropy.cosmology
import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from phantom_astro import CalibrationWarning, InputError, PowerSpectrum, UnitError, UnknownNameError
from phantom_astro.linear._field import shared_field
from phantom_astro.linear._spectrum import as_spectrum
from phantom_astro.units import Mpc_h, Msun_h

from ..support import data_path, oracle
from .cases import FUZZY, MIXED, PLANCK, WARM

BUILT_IN = [
    key
    for key, model in PowerSpectrum.models.items()
    if model.formula.__module__.startswith("phantom_astro.")
]
#: Each method of a scale and a redshift, with a value, its unit, and that unit over h.
CALLS = {
    "__call__": (0.1, u.Mpc**-1, Mpc_h**-1, -1),
    "sigma": (20.0, u.Mpc, Mpc_h, 1),
    "peak_height": (1e15, u.Msun, Msun_h, 1),
    "correlation": (20.0, u.Mpc, Mpc_h, 1),
}


@pytest.fixture(params=BUILT_IN)
def ps(request):
    key = request.param
    scenario = PowerSpectrum.models[key].scenario
    cosmo = {"WDM": WARM, "FDM": FUZZY, "mixed": MIXED}.get(scenario, PLANCK)
    options = {"alpha": 0.02 * Mpc_h} if key == "murgia17" else {}
    if key in ("camb", "class"):
        oracle({"camb": "camb", "class": "classy"}[key])
        options = {"k_max": 5 / u.Mpc}
    if key == "axioncamb":
        name = "postdebug_matterpower_max=1e-26eV_axfrac=1d0_getscalarcls=F.dat"
        cosmo, options = PLANCK.clone(m22=1e-4), {"path": data_path(f"axioncamb/{name}")}
    return PowerSpectrum(cosmo, key, **options)


def test_every_model_keeps_the_contract(ps):
    model = PowerSpectrum.models[ps.transfer] if ps.transfer in BUILT_IN else None
    assert ps.references
    assert model is None or (model.summary and set(model.references) <= set(ps.references))
    assert ps.transfer in repr(ps)
    copy = pickle.loads(pickle.dumps(ps))
    assert copy == ps
    assert hash(copy) == hash(ps)
    with pytest.raises(AttributeError, match="frozen"):
        ps.cosmo = WARM
    assert ps(0.1 / u.Mpc).unit == u.Mpc**3
    assert ps.transfer_function(2e-4 / u.Mpc) == pytest.approx(1, abs=5e-3)

    for name, (value, unit, h_unit, h_power) in CALLS.items():
        call = getattr(ps, name)
        one = call(value * unit, 1.0)
        assert one.isscalar if name == "__call__" else type(one) is float
        assert getattr(copy, name)(value * unit, 1.0) == one
        assert u.allclose(call(value * ps.cosmo.h**h_power * h_unit, 1.0), one, 1e-12)
        assert u.allclose(call((value * unit).cgs, 1.0), one, 1e-12)
        grid = call(value * np.array([[1.0], [1.5], [2.0]]) * unit, [0.0, 1.0])
        assert grid.shape == (3, 2)
        assert u.allclose(grid[0, 1], one, 1e-13)
        assert call([] * unit).shape == call(value * unit, []).shape == (0,)
        for bad in (-1.0, 0.0, np.nan, np.inf, 1e40, 1e-40):
            with pytest.raises(InputError):
                call([value, bad * value] * unit)
        for bad in (value, value * u.s):
            with pytest.raises(UnitError):
                call(bad)
        with pytest.raises(InputError, match="z must be"):
            call(value * unit, -0.5)
        with pytest.raises(InputError, match="broadcast"):
            call([value] * 3 * unit, [0, 1])


@pytest.mark.parametrize(
    ("arguments", "options", "error", "text"),
    [
        ((PLANCK, "eh89"), {}, UnknownNameError, "Did you mean 'eh98'"),
        ((PLANCK, np.exp), {}, InputError, "from_function"),
        ((PowerSpectrum(PLANCK), "viel05"), {}, InputError, "pass it as baseline"),
        (("Planck18",), {}, InputError, "from_name"),
        ((astropy.cosmology.FlatLambdaCDM(70, 0.3),), {}, InputError, "needs ns"),
        ((PLANCK.clone(sigma8=None),), {}, InputError, "needs sigma8"),
        ((PLANCK,), {"A_s": 2e-9}, InputError, "no option 'A_s'"),
        ((WARM, "bode01"), {"gx": 2}, InputError, "g_x"),
        ((WARM, "bode01"), {"mu": -1}, InputError, "mu must be"),
        ((WARM, "schive25"), {}, InputError, "cosmology is WDM"),
        ((PLANCK, "cold_warm"), {}, InputError, "f_wdm"),
        ((PLANCK, "murgia17"), {}, InputError, "alpha"),
        ((PLANCK, "murgia17"), {"alpha": 0.01}, UnitError, "alpha"),
        ((PLANCK, "murgia17"), {"alpha": 1 * u.kpc, "gamma": 5}, InputError, "negative"),
        ((WARM, "viel05"), {"baseline": "bode01"}, InputError, "cold dark matter"),
        ((WARM,), {"baseline": PowerSpectrum(WARM)}, InputError, "cold dark matter"),
        ((WARM,), {"baseline": PowerSpectrum(PLANCK.clone(H0=70))}, InputError, "differ only"),
        ((PLANCK, "eh98"), {"baseline": "eh98"}, InputError, "no baseline"),
        ((WARM, "axioncamb"), {"path": "unread.dat"}, InputError, "cosmology is WDM"),
        ((FUZZY, "axioncamb"), {}, InputError, "path="),
    ],
)
def test_bad_construction(arguments, options, error, text):
    with pytest.raises(error, match=text):
        PowerSpectrum(*arguments, **options)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"filter": "tophatt"}, "Did you mean 'tophat'"),
        ({"beta": 3}, "no option 'beta'"),
        ({"filter": "smooth-k", "beta": 0.01}, "tend to"),
        ({"radius_factor": 0}, "radius_factor"),
    ],
)
def test_bad_filter(options, text):
    with pytest.raises(InputError, match=text):
        PowerSpectrum(PLANCK).sigma(1 * u.Mpc, **options)


def test_h_units_survive_a_trip_to_another_process():
    radius = pickle.loads(pickle.dumps(8 * Mpc_h))
    assert PowerSpectrum(PLANCK).sigma(radius) == pytest.approx(PLANCK.sigma8)


def test_a_users_models():
    @PowerSpectrum.register("test_bbks", reference="Test 1", overwrite=True)
    def bbks(k, cosmo):
        return PowerSpectrum.models["sugiyama95"].formula(k, cosmo)

    @PowerSpectrum.register(
        "test_bell", reference="Test 2", scenario="WDM", ranges={"m_wdm": (1, 2)}, overwrite=True
    )
    def bell(k, cosmo, *, length=0.1):
        return np.exp(-0.5 * (k * length) ** 2)

    @PowerSpectrum.filters.register("test_wide", reference="Test 3", overwrite=True)
    def wide(x):
        return np.exp(-2 * x**2)

    with pytest.warns(CalibrationWarning, match="m_wdm = 3"):
        ps = PowerSpectrum(WARM, "test_bell", baseline="test_bbks", length=0.03)
    assert ps.references == ("Test 1", "Test 2")
    # Two Gaussians make one, and sigma8 is imposed after the first.
    cold = PowerSpectrum(PLANCK, "sugiyama95")
    gain = np.sqrt(ps(1e-3 / u.Mpc) / cold(1e-3 / u.Mpc)).value
    expected = gain * cold.sigma(0.05 * u.Mpc, filter="gaussian")
    assert ps.sigma(0.02 * u.Mpc, filter="test_wide") == pytest.approx(expected, 1e-7)


def test_a_users_broken_model_is_refused():
    PowerSpectrum.register("test_nan", reference="Test", overwrite=True)(
        lambda k, c: np.sqrt(1 - k)
    )
    with pytest.raises(InputError, match="is nan at k"):
        PowerSpectrum(PLANCK, "test_nan")(0.1 / u.Mpc)


def test_results_do_not_depend_on_history_or_neighbours():
    k, mass = np.geomspace(1e-3, 10, 7) / u.Mpc, np.geomspace(1e5, 1e15, 7) * u.Msun
    first = PowerSpectrum(FUZZY)
    power, sigma = first(k), first.sigma(mass)
    shared_field.cache_clear()
    second = PowerSpectrum(FUZZY)
    for beta in range(3, 14):
        second.sigma(mass, filter="smooth-k", beta=beta)
    assert_array_equal(second.sigma(mass), sigma)
    assert_array_equal(second(np.append(k, 1e9 / u.Mpc))[:-1], power)


def test_equal_cosmologies_share_tables():
    ps = PowerSpectrum(WARM)
    assert as_spectrum(ps) is ps
    assert as_spectrum(PLANCK.clone(m_wdm=3 * u.keV))._field is ps._field
    assert PowerSpectrum(PLANCK, "eh98")._with_cosmology(WARM) == PowerSpectrum(WARM, "eh98")


def peak_memory(work):
    gc.collect()
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_long_inputs_go_in_chunks():
    ps, count = PowerSpectrum(FUZZY), 500_000
    x, z = np.geomspace(0.01, 100, count), np.linspace(0, 5, count)
    for call, scale in [(ps, x / u.Mpc), (ps.sigma, x * u.Mpc), (ps.correlation, x * u.Mpc)]:
        assert_allclose(call(scale, z)[::9999], call(scale[::9999], z[::9999]), 1e-13)
        assert peak_memory(lambda: call(scale, z)) < 4.5 * x.nbytes  # noqa: B023


@pytest.mark.parametrize(("cosmo", "name"), [(PLANCK, "tophat"), (MIXED, "sharp-k")])
def test_old_tables_are_freed_at_once(cosmo, name):
    # A loop over cosmologies makes few objects, so the garbage collector seldom runs in it.
    gc.disable()
    try:
        ps = PowerSpectrum(cosmo.clone(Om0=0.27))
        ps.sigma(1e12 * u.Msun, filter=name)
        field = weakref.ref(ps._field)
        del ps
        assert field() is not None
        for Om0 in np.linspace(0.3, 0.4, 40):
            PowerSpectrum(PLANCK.clone(Om0=Om0)).sigma(1e12 * u.Msun)
        assert field() is None
    finally:
        gc.enable()
