import pickle

import astropy.units as u
import numpy as np
import pytest
from scipy import stats

from phantom_astro.exceptions import InputError, UnitError, UnknownNameError
from phantom_astro.fitting._priors import LogNormal, LogUniform, Normal, Uniform
from phantom_astro.fitting._priors.parameters import Parameter
from phantom_astro.fitting._priors.space import ParameterSpace
from phantom_astro.units import kpc_h

LEVELS = np.array([0.001, 0.16, 0.5, 0.975])


def space(prior, limits=(0.0, np.inf)):
    declared = [Parameter("r", u.kpc, 1 * u.kpc, limits=limits), Parameter("c", u.one, 5.0)]
    return ParameterSpace(declared, {"r": prior}, 0.5)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (Uniform(1 * u.kpc, 3000 * u.pc), stats.uniform(1, 2)),
        (Uniform(1 * kpc_h, 2 * kpc_h), stats.uniform(2, 2)),
        (Uniform(-1 * u.kpc, 2 * u.kpc), stats.uniform(0, 2)),
        (LogUniform(1 * u.kpc, 1 * u.Mpc), stats.loguniform(1, 1000)),
        (Normal(1 * u.kpc, 2000 * u.pc), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (Normal(1 * u.kpc, 1 * u.kpc, low=41 * u.kpc), stats.truncnorm(40, np.inf, 1, 1)),
        (LogNormal(2 * u.kpc, 0.3 * u.dex), stats.lognorm(0.3 * np.log(10), scale=2)),
        ((stats.gamma(3, scale=500), u.pc), stats.gamma(3, scale=0.5)),
        ((stats.loguniform(1, 1e3), u.pc), stats.loguniform(1e-3, 1)),
        ((stats.lognorm(1, scale=2), u.kpc), stats.lognorm(1, scale=2)),
        ((stats.norm(1, 2), u.kpc), stats.truncnorm(-0.5, np.inf, 1, 2)),
    ],
)
def test_quantiles_and_density_equal_scipys(prior, expected):
    own = space(prior)
    axis = own.marginals["r"]
    x = axis.quantile(LEVELS)[:, None]
    r = own.values(x)["r"][:, 0]
    np.testing.assert_allclose(r, expected.ppf(LEVELS), rtol=1e-9)
    # A logarithmic coordinate has the Jacobian r.
    ours = own.log_shape(x) - own.log_integral - axis.log * np.log(r * np.log(10))
    np.testing.assert_allclose(ours, expected.logpdf(r), atol=1e-9)


def test_prior_is_zero_outside_its_range():
    density = space(Uniform(1 * u.kpc, 2 * u.kpc)).log_shape(np.array([[0.9], [1.5], [np.nan]]))
    assert density.tolist() == [-np.inf, 0, -np.inf]


def test_priors_are_values():
    prior = Normal(3 * u.Mpc, 0.2 * u.Mpc, low=1 * u.Mpc)
    assert pickle.loads(pickle.dumps(prior)) == prior != Normal(3 * u.Mpc, 0.2 * u.Mpc)
    assert repr(prior) == "Normal(3 Mpc, 0.2 Mpc, low=1 Mpc)"


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Uniform(2, 1), InputError, "low < high"),
        (lambda: Uniform(1, np.inf), InputError, "finite"),
        (lambda: Uniform(1, None), InputError, "both low and high"),
        (lambda: Uniform(1, 2 * u.kpc), UnitError, "like units"),
        (lambda: LogUniform(-1, 2), InputError, "positive"),
        (lambda: Normal(1, 0), InputError, "sigma"),
        (lambda: Normal([1, 2], 1), InputError, "single value"),
        (lambda: LogNormal(1 * u.kpc, 1 * u.kpc), UnitError, "dimensionless"),
        (lambda: space(Uniform(1, 2)), UnitError, "prior of r needs a unit"),
        (lambda: space(Uniform(1 * u.s, 2 * u.s)), UnitError, "like kpc"),
        (lambda: space(Uniform(-2 * u.kpc, -1 * u.kpc)), InputError, "leaves nothing"),
        (lambda: space(stats.norm(1, 1)), UnitError, "pair"),
        (lambda: space((stats.poisson(1), u.kpc)), InputError, "continuous"),
        (lambda: space((1, 2)), InputError, "Uniform"),
        (lambda: space(-1 * u.kpc), InputError, "above 0"),
        (lambda: space((stats.norm(-99, 1), u.kpc)), InputError, "no weight"),
        (
            lambda: ParameterSpace([Parameter("mass", u.one, 1)], {"mas": 2}, None),
            UnknownNameError,
            "mass",
        ),
        (
            lambda: ParameterSpace([Parameter("mass", u.one, 1)], ["mass"], None),
            InputError,
            "must map",
        ),
    ],
)
def test_bad_priors_are_refused(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_a_logarithm_is_never_taken_for_a_linear_prior():
    low, high = [0, 2] * u.dex(u.kpc)
    for make in (lambda: Uniform(low, high), lambda: Normal(high, 1 * u.kpc)):
        with pytest.raises(UnitError, match=r"use Log(Uniform|Normal)"):
            make()
    assert space(LogUniform(low, high)).priors["r"] == "LogUniform(1, 100)"
