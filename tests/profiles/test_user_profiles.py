"""Profiles known by their density alone: subclasses, tables and sums."""

import pickle
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from astropy.tests.helper import assert_quantity_allclose as assert_close

import phantom_astro as pa
from tests.support import assert_agrees

from .cases import DENSITY, RADIAL, UNIT, Ball, Cusp, G, build

COSMO = pa.Cosmology.from_name("Planck18")
NFW = pa.NFWProfile(1e7 * DENSITY, 10 * u.kpc)
TABLE = np.geomspace(0.1, 1000, 161) * u.kpc


@pytest.mark.parametrize(("n", "closed"), [(2, pa.NFWProfile), (3, pa.HernquistProfile)])
def test_density_alone_gives_every_closed_form(n, closed):
    ours, exact = Cusp(**UNIT, n=n), closed(**UNIT)
    r = np.geomspace(1e-8, 1e6, 43) * u.kpc
    labels = {"what": "profile from a density alone", "source": "closed forms"}
    for name in RADIAL:
        # The target is 1e-6; the quadrature does far better, and should go on doing so.
        assert_agrees(getattr(ours, name)(r), getattr(exact, name)(r), 1e-8, **labels)
        assert_close(getattr(ours, name)(0 * u.kpc), getattr(exact, name)(0 * u.kpc), rtol=1e-8)
    k = np.geomspace(1e-4, 1e4, 17) / u.kpc
    transforms = (profile.fourier_transform(k, 8 * u.kpc) for profile in (ours, exact))
    # At the highest k the transform is 1e-8 of its value at k = 0.
    assert_agrees(*transforms, 1e-6, **labels)
    assert_agrees(ours.r_vmax, (2.1625815870646 if n == 2 else 1) * u.kpc, 1e-8, **labels)


def test_an_edge_at_a_length_parameter_is_integrated_exactly():
    M, a = 1e9 * u.Msun, 2 * u.kpc
    ball, x = Ball(M, a), np.array([0, 0.3, 0.999, 1.5])
    inside = np.minimum(x, 1)
    assert_close(ball.enclosed_mass(x * a), M * inside**3, rtol=1e-10)
    assert_close(
        ball.surface_density(x * a), 1.5 * M / (np.pi * a**2) * np.sqrt(1 - inside**2), rtol=1e-10
    )
    assert_close(
        ball.potential(x * a), -G * M / a * (1.5 - inside**2 / 2) / np.maximum(x, 1), rtol=1e-8
    )
    assert_close(
        ball.radial_dispersion(x[:3] * a) ** 2, G * M / (2 * a) * (1 - x[:3] ** 2), rtol=1e-8
    )
    assert_close(ball.total_mass, M, rtol=1e-10)
    assert_close(ball.r_vmax, a, rtol=1e-9)
    y = np.array([0.5, 7.0, 300.0])
    assert_close(
        ball.fourier_transform(y / a, 3 * a), 3 * (np.sin(y) - y * np.cos(y)) / y**3, rtol=1e-8
    )
    with pytest.raises(pa.InputError, match="r = 3 kpc"):
        ball.radial_dispersion(3 * u.kpc)


def test_a_column_of_haloes_with_a_row_of_radii():
    r_s, r = [[0.3], [40.0]] * u.kpc, np.random.default_rng(1).lognormal(0, 3, (3, 2, 9)) * u.kpc
    expected = pa.NFWProfile(1 * DENSITY, r_s).enclosed_mass(r)
    assert_close(Cusp(1 * DENSITY, r_s).enclosed_mass(r), expected, rtol=1e-10)
    expected = 1 * u.Msun * np.minimum(r / r_s, 1) ** 3
    assert_close(Ball(1 * u.Msun, r_s).enclosed_mass(r), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("profile", "name"),
    [
        (Cusp(**UNIT, n=1), "potential"),
        (Cusp(**UNIT, n=0), "surface_density"),
        (Cusp(**UNIT, n=[2, 0]), "los_dispersion"),
        (pa.PseudoIsothermalProfile(**UNIT), "escape_velocity"),
        (build("dk14", rho_m=40 * DENSITY, r_pivot=1 * u.Mpc), "potential"),
        (build("dk14", rho_m=40 * DENSITY, r_pivot=1 * u.Mpc), "radial_dispersion"),
    ],
)
@pytest.mark.parametrize("r", [0, 2])
def test_a_divergent_integral_is_an_error(profile, name, r):
    with pytest.raises(pa.DivergenceError, match="diverges"):
        getattr(profile, name)(r * u.kpc)


def test_missing_totals_peaks_and_boundaries_are_errors():
    with pytest.raises(pa.DivergenceError, match="total mass"):
        _ = NFW.total_mass
    for profile in (
        pa.PseudoIsothermalProfile(**UNIT),
        Cusp(**UNIT, n=1),
        pa.GeneralizedNFWProfile(**UNIT, gamma=2),
    ):
        with pytest.raises(pa.DivergenceError, match="no maximum"):
            _ = profile.v_max
    with pytest.raises(pa.InputError, match="nowhere equals"):
        pa.BurkertProfile(**UNIT).overdensity_mass("200c", cosmo=COSMO)
    with pytest.raises(pa.InputError, match="needs a cosmology"):
        NFW.overdensity_mass("200c")
    with pytest.raises(pa.MassDefinitionError):
        NFW.overdensity_mass("fof", cosmo=COSMO)


def test_a_slowly_converging_tail_is_summed():
    # M = 4 pi / [(n - 1)(n - 2)]; a third of it lies beyond the last panel.
    assert_close(Cusp(**UNIT, n=2.07).total_mass, 4 * np.pi / (1.07 * 0.07) * u.Msun, rtol=1e-5)


@pytest.mark.parametrize("gamma", [0.5, 0.9999])
def test_a_slow_approach_to_the_centre_is_extrapolated(gamma):
    ours = pa.GeneralizedNFWProfile(**UNIT, gamma=gamma).surface_density(0 * u.kpc)
    assert ours.value == pytest.approx(2 / ((1 - gamma) * (2 - gamma)), rel=1e-8)


def test_registration_and_normalisation():
    @pa.Profile.register("test_jaffe", reference="Jaffe 1983", overwrite=True)
    class Jaffe(pa.Profile):
        rho_0 = pa.ProfileParameter(u.g / u.cm**3)
        a = pa.ProfileParameter(u.pc)

        def density(self, r):
            return self.rho_0 * self.a**4 / (r * (r + self.a)) ** 2

    profile = pa.Profile.models["TEST_JAFFE"].formula._enclosing(1e12, 200.0, 50.0)
    assert profile.references == ("Jaffe 1983",)
    assert_close(profile.total_mass, 1.25e12 * u.Msun, rtol=1e-9)
    assert_close(
        profile.circular_velocity(0 * u.kpc) ** 2, G * profile.total_mass / profile.a, rtol=1e-8
    )
    assert pickle.loads(pickle.dumps(Cusp(**UNIT))) == Cusp(**UNIT)
    with pytest.raises(pa.InputError, match="Only a subclass"):
        pa.Profile.register("test_function", reference="")(len)


def subclass(density, base=pa.Profile, **declared):
    return type("Mine", (base,), {"density": density, "a": pa.ProfileParameter(u.kpc), **declared})


def test_mistakes_in_a_subclass_are_explained():
    with pytest.raises(pa.UnitError, match="must return a Quantity"):
        subclass(lambda self, r: self.a / r)(1 * u.kpc).enclosed_mass(1 * u.kpc)
    with pytest.raises(pa.InputError, match="negative"):
        subclass(lambda self, r: (1 - r / self.a) * DENSITY)(1 * u.kpc).enclosed_mass(2 * u.kpc)
    with pytest.raises(pa.InputError, match="not proportional"):
        subclass(lambda self, r: self.a / r * DENSITY)._enclosing(1.0, 1.0, 1.0)
    with pytest.raises(pa.InputError, match="Subclass Profile instead"):
        subclass(lambda self, r: 1 * DENSITY, pa.NFWProfile)
    with pytest.raises(pa.InputError, match="rename"):
        subclass(lambda self, r: 1 * DENSITY, z=pa.ProfileParameter())
    with pytest.raises(pa.InputError, match="has no density"):
        pa.Profile()
    with pytest.raises(pa.InputError, match="use Halo"):
        pa.NFWProfile(M=1e12 * u.Msun, c=5)
    with pytest.raises(pa.InputError, match="needs r_s"):
        Cusp(1 * DENSITY)
    with pytest.raises(pa.UnknownNameError, match="Did you mean 'r_s'"):
        Cusp(1 * DENSITY, rs=1 * u.kpc)
    with pytest.raises(pa.InputError, match="between 0 and 5"):
        Cusp(**UNIT, n=6)
    with pytest.raises(pa.InputError, match="do not broadcast"):
        Cusp(**UNIT, n=[2, 3]).density([1, 2, 3] * u.kpc)
    with pytest.raises(pa.InputError, match="Pass cosmo"):
        Cusp(**UNIT, z=1)


def test_table_columns_are_accepted():
    table = QTable({"rho": [1e7, 2e7] * DENSITY, "r_s": [1e4, 1e4] * u.pc, "R": [5, 5] * u.kpc})
    ours = pa.NFWProfile(table["rho"], table["r_s"]).surface_density(table["R"])
    assert_close(ours, [1, 2] * NFW.surface_density(5 * u.kpc))


def test_sums_add_what_is_linear():
    stars = pa.PlummerProfile([[5e10], [3e9]] * u.Msun, 1 * u.kpc)
    total, r = sum([NFW, stars]), [0.0, 0.5, 20.0] * u.kpc
    for name in ("density", "enclosed_mass", "potential", "excess_surface_density"):
        assert_close(getattr(total, name)(r), getattr(NFW, name)(r) + getattr(stars, name)(r))
    parts = [p.los_dispersion(r, beta=-0.3, tracer=stars) ** 2 for p in (NFW, stars)]
    assert_close(
        total.los_dispersion(r, beta=-0.3, tracer=stars) ** 2, parts[0] + parts[1], rtol=1e-8
    )
    assert total.parts == (NFW, stars)
    assert total.references == NFW.references + stars.references
    assert pickle.loads(pickle.dumps(total)) == total
    # The stars' peak is the higher one in the first halo only.
    assert total.r_vmax[0, 0] < 3 * u.kpc < total.r_vmax[1, 0]


def test_a_sum_has_the_slope_and_dispersion_of_the_summed_density():
    # x^-1 (1 + x)^-3 + (1 + x)^-3 is NFW.
    total, r = pa.HernquistProfile(**UNIT) + pa.Lucky13Profile(**UNIT), [0, 0.1, 3] * u.kpc
    for name in RADIAL:
        assert_close(getattr(total, name)(r), getattr(pa.NFWProfile(**UNIT), name)(r), rtol=1e-8)


def test_sums_refuse_parts_that_do_not_match():
    with pytest.raises(pa.InputError, match="differ in cosmology or redshift"):
        pa.NFWProfile(**UNIT, cosmo=COSMO, z=1) + pa.NFWProfile(**UNIT, cosmo=COSMO)
    with pytest.raises(pa.InputError, match="do not broadcast"):
        Cusp(**UNIT, n=[2, 3]) + Cusp(**UNIT, n=[2, 3, 4])
    with pytest.raises(TypeError):
        NFW + 1
    assert (NFW + pa.NFWProfile(**UNIT, cosmo=COSMO, z=1)).z == 1


def test_a_table_reproduces_its_source():
    table = pa.TabulatedProfile(
        TABLE[::-1], NFW.density(TABLE[::-1]), inner_slope=-1, outer_slope=-3
    )
    r = [2.0, 10.0, 47.0] * u.kpc
    for name in RADIAL:
        # The power laws beyond the table are 1% from NFW, and carry up to 3% of a result.
        assert_close(getattr(table, name)(r), getattr(NFW, name)(r), rtol=4e-4, err_msg=name)
    assert_close(table.v_max, NFW.v_max, rtol=1e-5)
    k = 0.3 / u.kpc
    assert_close(table.fourier_transform(k, r), NFW.fourier_transform(k, r), rtol=1e-4)
    assert pickle.loads(pickle.dumps(table)) == table


def test_a_table_that_ends_is_a_ball():
    table = pa.TabulatedProfile(
        [0.01, 0.1, 2] * u.kpc, [3, 3, 3] * DENSITY, inner_slope=0, outer_slope=-np.inf
    )
    ball, r = Ball(32 * np.pi * u.Msun, 2 * u.kpc), [0, 0.005, 1, 5] * u.kpc
    for name in (
        "density",
        "enclosed_mass",
        "potential",
        "surface_density",
        "mean_surface_density",
    ):
        assert_close(getattr(table, name)(r), getattr(ball, name)(r), rtol=1e-10)
    assert_close(table.total_mass, ball.M, rtol=1e-10)


def test_a_table_says_when_it_guesses():
    table = pa.TabulatedProfile(TABLE, NFW.density(TABLE))
    assert_close(table.surface_density(10 * u.kpc), NFW.surface_density(10 * u.kpc), rtol=1e-5)
    for profile in (table, table + pa.PlummerProfile(1 * u.Msun, 1 * u.kpc)):
        with pytest.raises(pa.InputError, match="outer_slope"):
            profile.density(2 * u.Mpc)
        with pytest.raises(pa.InputError, match="inner_slope"):
            profile.enclosed_mass(1 * u.pc)
        with pytest.warns(pa.DataWarning, match="beyond the table"):
            profile.surface_density(900 * u.kpc)
    with pytest.warns(pa.DataWarning, match="beyond the table"):
        NFW.los_dispersion(900 * u.kpc, tracer=table)


@pytest.mark.parametrize(
    ("r", "rho", "message"),
    [
        ([1, 2], [2, 1], "3 or more"),
        ([1, 2, 2], [3, 2, 1], "twice"),
        ([1, 2, 3], [1, 0, 1], "positive"),
        ([1, 2, 3], [100, 1, 1], "central mass"),
    ],
)
def test_bad_tables_are_refused(r, rho, message):
    with pytest.raises(pa.InputError, match=message):
        pa.TabulatedProfile(r * u.kpc, rho * DENSITY)


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        (pa.NFWProfile, 300_000),
        (pa.BurkertProfile, 20_000),
        pytest.param(pa.NFWProfile, 10**7, marks=pytest.mark.slow),
        pytest.param(pa.BurkertProfile, 10**6, marks=pytest.mark.slow),
    ],
)
def test_catalogues_go_through_in_bounded_memory(kind, count):
    r_s = np.random.default_rng(2).uniform(1, 300, count) * u.kpc
    profile = kind(1 * DENSITY, r_s)
    tracemalloc.start()
    try:
        signal = profile.excess_surface_density(50 * u.kpc)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * r_s.nbytes + 10e6
    for i in (0, count // 2, count - 1):
        assert_close(
            signal[i], kind(1 * DENSITY, r_s[i]).excess_surface_density(50 * u.kpc), rtol=1e-12
        )
