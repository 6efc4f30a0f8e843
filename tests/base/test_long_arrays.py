"""Long arrays go through in pieces: in bounded memory, and with the results of short ones."""

import tracemalloc

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from phantom_astro._boundary import with_unit
from phantom_astro._numerics.chunks import CHUNK
from tests.array_methods import COSMO, FUZZY, METHODS, arguments, input_bytes

pytestmark = pytest.mark.filterwarnings("ignore::phantom_astro.exceptions.CalibrationWarning")

QUICK = ("mass conversion", "NFW ΔΣ", "Cosmology.age", "Lens.reduced_shear", "Lens.shear_map")
CASES = [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in METHODS]


def peak_and_input(function, count):
    arrays = arguments(function, count)
    tracemalloc.start()
    try:
        function(*arrays)
        return np.array([tracemalloc.get_traced_memory()[1], input_bytes(arrays)])
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", CASES)
def test_memory_grows_by_little_more_than_the_input(name):
    # The difference between two lengths leaves out the fixed workspace of one piece.
    function, count = METHODS[name], 2**18 if name.endswith("_map") else 4 * CHUNK
    function(*arguments(function, 10))
    peak, given = peak_and_input(function, 2 * count) - peak_and_input(function, count)
    assert peak < 2.5 * given


@pytest.mark.parametrize("name", [name for name in METHODS if "Halo." not in name])
def test_a_long_array_gives_what_a_few_of_its_elements_do(name):
    function, is_map = METHODS[name], name.endswith("_map")
    arrays, some = arguments(function, 2**17 + 5 if is_map else CHUNK + 5), [0, 7777, -6, -1]
    whole, few = function(*arrays), function(*(array[some] for array in arrays))
    whole, few = (np.asarray(getattr(x, "concentration", x)) for x in (whole, few))
    # Long maps are interpolated to 2e-8, which a magnification amplifies.
    np.testing.assert_allclose(whole[..., some], few, rtol=1e-5 if is_map else 1e-9)


@pytest.mark.parametrize(
    ("key", "cosmo", "options"),
    [
        ("nfw", COSMO, {}),
        ("einasto", COSMO, {}),
        ("gnfw", COSMO, {"gamma": 0.5}),
        ("tnfw", COSMO, {"r_t": np.linspace(100, 900, CHUNK + 2).reshape(2, -1) * u.kpc}),
        ("soliton_nfw", FUZZY, {}),
    ],
)
def test_a_long_array_of_haloes_has_the_profiles_of_its_rows(key, cosmo, options):
    mass = np.geomspace(1e10, 1e14, CHUNK + 2).reshape(2, -1) * u.Msun
    z = np.linspace(0, 2, CHUNK + 2).reshape(2, -1)
    halo = pa.Halo(mass, z, cosmo=cosmo, concentration=8)
    whole = halo.profile(key, **options)
    assert np.array_equal(whole.z, z)
    for i in range(2):
        own = {name: value[i] if np.ndim(value) else value for name, value in options.items()}
        part = pa.Halo(mass[i], z[i], cosmo=cosmo, concentration=8)
        row = part.profile(key, **own)
        assert whole.references == row.references
        assert u.allclose(whole.density(3 * u.kpc)[i], row.density(3 * u.kpc), rtol=1e-12)
        assert u.allclose(halo.velocity[i], part.velocity, rtol=1e-12)
        if cosmo is FUZZY:
            assert u.allclose(halo.core_radius[i], part.core_radius, rtol=1e-12)


def test_pieces_do_not_repeat_a_remark():
    # The solitons of such light haloes are a large part of them.
    haloes = pa.Halo(np.geomspace(1e8, 2e8, 2 * CHUNK) * u.Msun, cosmo=FUZZY, concentration=5)
    with pytest.warns(pa.exceptions.CalibrationWarning) as caught:
        haloes.profile()
    assert [str(w.message).count("The composite of M") for w in caught] == [1]
    assert "The composite of M = 1e+08 Msun" in str(caught[0].message)


@pytest.mark.parametrize("values", [2.0, np.float64(2), np.arange(3.0), np.arange(3), [1.0, 2.0]])
def test_attaching_a_unit_gives_what_astropy_would(values):
    ours, theirs = with_unit(values, u.kpc), u.Quantity(values, u.kpc)
    assert (type(ours), vars(ours), repr(ours)) == (type(theirs), vars(theirs), repr(theirs))
