"""Coefficients that the fits and profiles around them are too coarse to fix."""

import numpy as np
import pytest

from phantom_astro.halo._parametrisations.feedback import DC14
from phantom_astro.profiles._models.baryons.sersic import _mass_of_disc
from tests.support import oracle


@pytest.mark.parametrize(("X", "excess"), [(-4.5, 1e-5), (-2.5, 0.00897847), (-1.0, 1.472666)])
def test_the_contraction_of_the_li20_variant(X, excess):
    # 1e-5 exp(3.4 (X + 4.5)), worked out apart to six digits. An unrelated public script for
    # SPARC fits has the same three coefficients.
    options = {"variant": "li20", "log_stellar_fraction": X}
    assert DC14.contraction(None, None, options) - 1 == pytest.approx(excess, rel=1e-6)


def test_the_series_for_a_large_disc_of_a_sersic_sphere():
    mp = oracle("mpmath")
    t = np.array([3.7, 4.0, 9.0])  # The series begins at 3.69.
    with mp.workdps(40):
        # The mass inside r = 1 of the density 1 / (pi sqrt(R^2 - r^2)), times dln R/dt.
        expected = [
            float(
                mp.tanh(x)
                * mp.quad(lambda r, x=x: 4 * r * r / mp.sqrt(mp.cosh(x) ** 2 - r * r), [0, 1])
            )
            for x in t
        ]
    # The first term that is left out is 2e-15 of the sum.
    np.testing.assert_allclose(_mass_of_disc(t, np.cosh(t), None), expected, rtol=1e-14)
