import numpy as np
import pytest

from phantom_astro._numerics.quadrature import gauss_legendre
from phantom_astro._numerics.roots import bracketed_root
from phantom_astro._numerics.splines import UniformSpline


def test_spline_is_exact_for_a_cubic():
    cubic = np.polynomial.Polynomial([1, -2, 0.5, 3])
    spline = UniformSpline(-1.0, 0.25, cubic(-1 + 0.25 * np.arange(9)))
    x = np.random.default_rng(1).uniform(-1.3, 1.3, (4, 5))
    assert np.allclose(spline(x), cubic(x), rtol=0, atol=1e-13)
    assert np.allclose(spline.with_slope(x), [cubic(x), cubic.deriv()(x)], rtol=0, atol=1e-12)
    assert spline(x[0, 0]) == spline(x)[0, 0]


def test_gauss_legendre_is_exact_to_its_degree():
    nodes, weights = gauss_legendre(4, 3)
    assert weights @ nodes**7 == pytest.approx(1 / 8, 1e-14)


def test_roots():
    cubes = np.random.default_rng(2).uniform(0.1, 900, 200)
    roots = bracketed_root(lambda x: x**3 - cubes, 0.0, 10.0)
    assert np.allclose(roots, np.cbrt(cubes), rtol=0, atol=2e-13)
    assert roots[0] == bracketed_root(lambda x: x**3 - cubes[:1], 0.0, 10.0)[0]
    assert bracketed_root(lambda x: np.sign(x - 0.3), 0.0, 1.0) == pytest.approx(0.3, abs=2e-13)
    assert bracketed_root(lambda x: x, 0.0, 1.0) == 0
    assert np.isnan(bracketed_root(lambda x: x + 1, 0.0, 1.0))
