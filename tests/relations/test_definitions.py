"""A mass definition is supported, converted to or refused, but never ignored."""

import tracemalloc

import astropy.units as u
import numpy as np
import pytest

from phantom_astro import Concentration, HaloBias, MassDefinitionError, MassFunction
from phantom_astro.cosmology._overdensity import parse_mdef
from phantom_astro.relations._conversion import convert_nfw
from tests.support import assert_agrees, oracle

from .cases import COSMOLOGIES, FUZZY, PLANCK, beyond_calibration, built_in, converged_colossus

pytestmark = beyond_calibration

MASS = np.array([1e11, 1e13, 3e14]) * u.Msun
EVERY_MODEL = [
    pytest.param(family, key, id=f"{family.__name__}-{key}")
    for family in (MassFunction, HaloBias, Concentration)
    for key in built_in(family)
]


def value(relation, mass, z):
    return np.asarray(getattr(relation, "dndlnm", relation)(mass, z))


def convert(mass, c, z, old, new, cosmo=PLANCK):
    return convert_nfw(mass, c, z, cosmo._background, parse_mdef(old), parse_mdef(new))


@pytest.mark.parametrize("cosmo", COSMOLOGIES.values(), ids=COSMOLOGIES)
@pytest.mark.parametrize(("old", "new"), [("200c", "200m"), ("vir", "500c"), ("200m", "2500c")])
def test_conversion_against_colossus(cosmo, old, new):
    converged_colossus(cosmo)
    c = np.array([2.0, 5.0, 40.0])
    for z in (0.0, 1.5):
        mass, _, expected = oracle("colossus.halo.mass_defs").changeMassDefinition(
            MASS.value, c, z, old, new
        )
        # colossus interpolates a table.
        ours, labels = convert(MASS.value, c, z, old, new, cosmo), {"source": "colossus"}
        assert_agrees(np.array(ours), [mass, expected], 1e-5, what="NFW mass conversion", **labels)


@pytest.mark.parametrize("c", [1e-12, 1e-5, 1e-3, 0.3, 4.0, 70.0, 1e5, 1e11])
@pytest.mark.parametrize("delta", [0.5, 201, 1e5])
def test_conversion_against_mpmath(c, delta):
    mp = oracle("mpmath")

    def mu(x):
        return mp.log1p(x) - x / (1 + x)

    with mp.workdps(60):
        old = mp.mpf(c)
        target = mp.log(mu(old) / old**3 * delta / 200)
        new = mp.exp(mp.findroot(lambda t: mp.log(mu(mp.exp(t))) - 3 * t - target, mp.log(old)))
        expected = [float(mu(new) / mu(old)), float(new)]
    ours = np.array(convert(1.0, c, 0.0, "200c", f"{delta}c"))
    # The interpolation error of the inverse, cubed in the mass.
    assert_agrees(ours, expected, 1e-10, what="NFW mass conversion", source="mpmath")


def test_conversion_broadcasts_and_returns():
    rng = np.random.default_rng(3)
    mass, c, z = 10 ** rng.uniform(8, 15, 300), rng.uniform(1, 30, 300), rng.uniform(0, 5, (70, 1))
    there = convert(mass, c, z, "200m", "500c")
    back = convert(*there, z, "500c", "200m")
    np.testing.assert_allclose(back, np.broadcast_arrays(mass, c, z)[:2], rtol=1e-10)
    assert convert(1e12, 5.0, 0.3, "vir", "vir") == (1e12, 5.0)
    assert np.isnan(convert(1e12, np.nan, 0.3, "vir", "200c")).all()
    assert convert(np.empty(0), 5.0, 0.3, "vir", "200c")[1].shape == (0,)


@pytest.mark.parametrize(("family", "key"), EVERY_MODEL)
def test_no_definition_is_ignored(family, key):
    results = {}
    for mdef in ("fof", "200m", "200c", "500c", "vir", "sp-apr-mn", "sp-apr-p75"):
        try:
            results[mdef] = value(family(PLANCK, key, mdef=mdef), MASS, 0.3)[1]
        except MassDefinitionError as error:
            assert repr(mdef) in str(error)  # noqa: PT017
    if key == "fernandezgarcia26":
        with pytest.warns(match="same counts"):
            assert value(family(PLANCK, key, mdef="vir"), MASS, 0.3)[1] == results.pop("vir")
    assert len(set(results.values())) == len(results) > 0
    if family is Concentration:
        assert sorted(results, key=results.get) == ["500c", "200c", "vir", "200m"]


@pytest.mark.parametrize(
    ("family", "key"),
    [
        row
        for row in EVERY_MODEL
        if row.values[0] is Concentration
        or "any overdensity" in row.values[0].models[row.values[1]].mdefs
    ],
)
@pytest.mark.parametrize("z", [0.3, 0.9])
def test_one_threshold_gives_one_answer(family, key, z):
    omega, virial = PLANCK.Om(z), PLANCK._background.delta_vir(z)
    for names in (
        ("200c", f"{200 / omega:.9f}m"),
        ("500c", f"{500 / omega:.9f}m"),
        ("200m", f"{200 * omega:.9f}c"),
        ("vir", f"{virial:.9f}c", f"{virial / omega:.9f}m"),
    ):
        first, *others = (value(family(PLANCK, key, mdef=name), MASS, z) for name in names)
        for other in others:
            np.testing.assert_allclose(other, first, rtol=1e-8)


@pytest.mark.parametrize("key", built_in(Concentration))
@pytest.mark.parametrize("mdef", ["180m", "2500c"])
def test_a_converted_halo_lies_on_the_fitted_relation(key, mdef):
    fitted, z = Concentration(PLANCK, key), np.array([0.0, 0.5, 2.0])
    c = Concentration(PLANCK, key, mdef=mdef, convert_from=fitted.mdef)(MASS, z)
    mass, c = convert(MASS.value, c, z, mdef, fitted.mdef)
    np.testing.assert_allclose(c, fitted(mass * u.Msun, z), rtol=1e-8)


def test_conversion_converges_where_fuzzy_haloes_lose_their_concentration():
    mass = np.logspace(5, 12, 50)
    c = Concentration(FUZZY, mdef="200m")(mass * u.Msun)
    mass, c = convert(mass, c, 0.0, "200m", "vir")
    np.testing.assert_allclose(c, Concentration(FUZZY, mdef="vir")(mass * u.Msun), rtol=1e-8)


def test_concentration_is_continuous_between_its_fitted_definitions():
    deltas = np.geomspace(60, 800, 60)
    c = np.array([Concentration(PLANCK, mdef=f"{delta:.3f}c")(MASS) for delta in deltas])
    slope = np.diff(np.log(c), axis=0) / np.log(deltas[1] / deltas[0])
    # An NFW halo has slopes near -0.45. A jump of 1% would shift one by 0.23.
    assert ((slope > -0.6) & (slope < -0.3)).all()
    z = np.linspace(0, 6, 400)[:, None]
    assert np.abs(np.diff(np.log(Concentration(PLANCK, mdef="200m")(MASS, z)), 2, 0)).max() < 1e-3


def test_refusals_name_the_definition_and_a_remedy():
    with pytest.raises(MassDefinitionError, match=r"fitted for fof.*mdef='200c'.*'tinker08'"):
        MassFunction(PLANCK, "st", mdef="200c")
    with pytest.raises(MassDefinitionError, match=r"z = 0, mdef='2500c' is 8036 times"):
        MassFunction(PLANCK, mdef="2500c").dndlnm(MASS[0], [5, 0])
    with pytest.raises(MassDefinitionError, match="sp-apr-p50"):
        MassFunction(PLANCK, "diemer20", mdef="sp-apr-p99").dndlnm(MASS)
    with pytest.raises(MassDefinitionError, match="convert_from='200m' is impossible"):
        Concentration(PLANCK, convert_from="200m")


@pytest.mark.parametrize("key", ["watson13", "despali16"])
@pytest.mark.parametrize("mdef", ["50m", "2500c"])
def test_an_overdensity_beyond_the_calibration_warns(key, mdef):
    with pytest.warns(match="is extrapolated"):
        assert MassFunction(PLANCK, key, mdef=mdef).dndlnm(MASS[1]) > 0


def test_tinker08_reaches_the_virial_overdensity_of_early_times():
    with pytest.warns(match="extrapolated to delta_m = 18"):
        virial = MassFunction(PLANCK, mdef="vir").dndlnm(MASS[0], 2.4)
    # A lower threshold makes every halo heavier, by about (200 / 183)^0.25.
    assert 1.005 < virial / MassFunction(PLANCK).dndlnm(MASS[0], 2.4) < 1.04


@pytest.mark.parametrize(
    "work",
    [
        lambda mass, z: MassFunction(PLANCK, mdef="200c").dndlnm(mass, z),
        lambda mass, z: HaloBias(PLANCK)(mass, z),
        lambda mass, z: Concentration(PLANCK)(mass, z),
        lambda mass, z: convert(mass.value, 5.0, z, "200c", "vir")[0],
    ],
    ids=["mass function", "bias", "concentration", "conversion"],
)
def test_a_large_catalogue_needs_little_memory(work):
    rng = np.random.default_rng(4)
    mass, z = 10 ** rng.uniform(11, 15, 600_000) * u.Msun, rng.uniform(0, 2, 600_000)
    expected = work(mass[-3:], z[-3:])
    tracemalloc.start()
    result = work(mass, z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(result[-3:], expected, rtol=1e-12)
    # The results themselves, and the temporaries of one chunk.
    assert peak < 2 * z.nbytes + 6e6
