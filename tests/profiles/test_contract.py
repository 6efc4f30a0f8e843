"""What every registered profile must do."""

import inspect
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology.units import littleh
from astropy.tests.helper import assert_quantity_allclose as assert_close
from scipy.integrate import quad

import phantom_astro as pa
from phantom_astro.profiles._engine.kernels import Kernels
from phantom_astro.units import kpc_h

from .cases import BUILT_IN, COLUMN, DENSITY, KM_S, G, arguments, build, observables

pytestmark = pytest.mark.parametrize("key", BUILT_IN)

COSMO = pa.Cosmology.from_name("Planck18")
RADII = [0.3, 4.0, 25.0] * u.kpc
UNITS = {
    "density": DENSITY,
    "enclosed_mass": u.Msun,
    "potential": KM_S**2,
    "surface_density": COLUMN,
    "mean_surface_density": COLUMN,
    "excess_surface_density": COLUMN,
}
# The same arithmetic in another order.
ROUNDING = 1e-11


def test_units_scalars_and_empty_input(key):
    profile = build(key)
    for name in observables(key):
        method = getattr(profile, name)
        values, one = method(RADII), method(RADII[1].to(u.pc))
        if name == "density_slope":
            assert (type(values), type(one)) == (np.ndarray, float)
        else:
            assert values.unit == UNITS.get(name, KM_S)
            assert one.isscalar
        assert_close(one, values[1], rtol=ROUNDING)
        assert method(np.empty((0, 2)) * u.kpc).shape == (0, 2)


def test_every_parameter_broadcasts(key):
    for parameter, value in arguments(key).items():
        if value == 0:
            continue
        both = build(key, **{parameter: value * np.array([[1.0], [0.9]])})
        single = build(key, **{parameter: value * 0.9})
        assert both.shape == (2, 1)
        for name in observables(key):
            grid = getattr(both, name)(RADII[:2])
            assert grid.shape == (2, 2)
            assert_close(grid[1], getattr(single, name)(RADII[:2]), rtol=1e-9, err_msg=name)
        k = [0.0, 0.7] / u.kpc
        expected = single.fourier_transform(k, 30 * u.kpc)
        assert_close(both.fourier_transform(k, 30 * u.kpc)[1], expected, rtol=1e-9)
        radius = both.overdensity_radius("200c", cosmo=COSMO)
        assert_close(radius[1, 0], single.overdensity_radius("200c", cosmo=COSMO), rtol=1e-9)
        if key != "piso":
            assert_close(both.v_max[1, 0], single.v_max, rtol=1e-9)


def test_no_haloes_give_no_results(key):
    name, value = next(iter(arguments(key).items()))
    profile = build(key, COSMO, **{name: value * np.ones(0)})
    for method in observables(key):
        assert getattr(profile, method)(1 * u.kpc).shape == (0,)
    assert profile.overdensity_mass("vir").shape == (0,)


def test_h_units_need_a_cosmology(key):
    h = COSMO.h
    powers = {u.kpc: -1, u.Msun: -1, DENSITY: 2}
    with_h = {
        name: value * (littleh / h) ** powers[value.unit]
        for name, value in arguments(key).items()
        if getattr(value, "unit", None) in powers
    }
    ours = build(key, COSMO, **with_h).enclosed_mass(RADII.value * h * kpc_h)
    assert_close(ours, build(key).enclosed_mass(RADII), rtol=ROUNDING)
    with pytest.raises(pa.UnitError, match="no cosmology"):
        build(key).density(1 * kpc_h)


def test_frozen_picklable_and_described(key):
    profile = build(key, COSMO)
    profile.enclosed_mass(RADII)
    copy = pickle.loads(pickle.dumps(profile))
    assert copy == profile
    assert hash(copy) == hash(profile)
    assert copy != build(key)
    assert_close(copy.surface_density(RADII), profile.surface_density(RADII), rtol=0)
    assert type(profile)._from_floats(**profile._values) == build(key)
    with pytest.raises(AttributeError, match="frozen"):
        profile.r_s = 1 * u.kpc
    assert all(f"{name}=" in repr(profile) for name in profile.parameters)
    assert profile.references == pa.Profile.models[key].references
    assert {"cosmo", "z"} <= set(inspect.signature(type(profile)).parameters)


def test_parameters_are_copied_and_read_only(key):
    name, value = next(iter(arguments(key).items()))
    given = value * np.ones(2)
    profile = pickle.loads(pickle.dumps(original := build(key, **{name: given})))
    given *= 2
    assert_close(getattr(original, name), value)
    with pytest.raises(ValueError, match="read-only"):
        getattr(profile, name)[0] = value


def test_bad_input_is_refused_by_name(key):
    profile = build(key)
    for name, value in arguments(key).items():
        for bad in (np.nan, -1e3 if name != "log_stellar_fraction" else 1.0):
            with pytest.raises(pa.InputError, match=name):
                build(key, **{name: bad * getattr(value, "unit", 1)})
        with pytest.raises(pa.UnitError, match=name):
            build(key, **{name: 1 * u.s})
    for method in observables(key):
        for bad in (-1 * u.kpc, np.nan * u.kpc, 1.0, 1 * u.s):
            with pytest.raises(pa.InputError, match=r"^[rR] "):
                getattr(profile, method)(bad)


def test_closed_forms_equal_quadrature_of_the_density(key):
    profile, r = build(key), np.geomspace(1e-2, 1e5, 36)
    kernels = ["_mass", "_surface_density", "_mean_surface_density", "_excess_surface_density"]
    for kernel in [*kernels, "_potential"]:
        # The quadrature is good to 1e-10; DeltaSigma in a core loses two digits more.
        expected = getattr(Kernels, kernel)(profile, r)
        assert_close(getattr(profile, kernel)(r), expected, rtol=1e-8, atol=1e-200, err_msg=kernel)
    assert_close(profile._slope(r[:20]), Kernels._slope(profile, r[:20]), rtol=1e-7, atol=1e-9)
    assert_close(profile._total_mass(), Kernels._total_mass(profile), rtol=1e-8)


def test_centre_is_the_limit(key):
    profile = build(key)
    for name in observables(key):
        centre, near, outer = u.Quantity(getattr(profile, name)([0, 1e-50, 1e-6] * u.kpc)).value
        if np.isinf(centre):
            assert near > 2 * outer > 0
        elif centre == 0:
            assert abs(near) <= 0.5 * abs(outer)
        else:
            # The slowest approach here is DC14's surface density, as R^0.75.
            assert centre == pytest.approx(near, rel=1e-6), name


def test_peak_and_overdensity_radius_solve_their_equations(key):
    profile = build(key, COSMO)
    radius = profile.overdensity_radius("500c", z=1)
    mean = profile.enclosed_mass(radius) / (4 * np.pi / 3 * radius**3)
    assert_close(mean, 500 * COSMO.critical_density(1), rtol=1e-9)
    assert_close(profile.overdensity_mass("500c", z=1), profile.enclosed_mass(radius), rtol=1e-9)
    if key != "piso":
        r = np.geomspace(0.01, 1000, 2001) * u.kpc
        speed = np.sqrt(G * profile.enclosed_mass(r) / r)
        # The grid's step is 0.6%, and the speed is quadratic at the peak.
        assert_close(profile.r_vmax, r[speed.argmax()], rtol=4e-3)
        assert_close(profile.v_max, speed.max(), rtol=1e-5)


def test_fourier_transform_equals_oscillatory_quadrature(key):
    profile, r_max = build(key), 60.0
    edges = sorted([0.0, 0.01, 0.3, 6.0, *profile._kinks, r_max])

    def integral(k):
        def part(a, b):
            def f(r):
                return r * profile._density(np.float64(max(r, 1e-300) if a else max(r, 1e-30)))

            return quad(f, a, b, weight="sin", wvar=k, epsabs=1e-3, epsrel=1e-10, limit=200)[0]

        return 4 * np.pi / k * sum(map(part, edges[:-1], edges[1:]))

    k = np.array([1e-3, 0.2, 3.0, 200.0])
    expected = np.array([integral(each) for each in k]) / profile.enclosed_mass(r_max * u.kpc).value
    ours = profile.fourier_transform(np.append(0, k) / u.kpc, r_max * u.kpc)
    # QUADPACK's own accuracy, as a share of u(0) = 1.
    np.testing.assert_allclose(ours, np.append(1, expected), rtol=1e-8, atol=1e-10)


def test_can_be_given_a_mass(key):
    mass, radius = np.array([[1e10], [1e12]]), np.array([[50.0], [200.0]])
    profile = build(key)._with_mass(mass, radius)
    assert_close(profile.enclosed_mass(radius * u.kpc), mass * u.Msun, rtol=ROUNDING)
