import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Distance
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked

import phantom_astro as pa
from phantom_astro._boundary import common_shape, owned, to_count, to_number, to_value
from phantom_astro.units import Mpc_h, Msun_h


@pytest.mark.parametrize(
    "radius",
    [
        [1, 2] * u.kpc,
        [1 * u.kpc, 2000 * u.pc],
        np.array([1000, 2000], dtype=">f4") * u.pc,
        Column([1, 2], unit="kpc"),
        MaskedColumn([1, 2], unit="kpc"),
        Masked([1, 2] * u.kpc),
        Distance([1, 2] * u.kpc),
        u.Dex([1, 2] * u.kpc),
        Column(np.log10([1, 2]), unit=u.dex(u.kpc)),
        [0.5e-3, 1e-3] * Mpc_h,
    ],
    ids=lambda radius: type(radius).__name__,
)
def test_every_form_of_a_length(radius):
    values = to_value(radius, u.kpc, "r", h=0.5)
    assert type(values) is np.ndarray
    assert values.tolist() == pytest.approx([1, 2], 1e-14)


def test_powers_of_h():
    assert to_value(7 * Msun_h, u.Msun, "M", h=0.7) == pytest.approx(10)
    assert to_value(1 / Mpc_h**3, u.Mpc**-3, "n", h=0.5) == 0.125


def test_enabled_equivalencies_do_not_leak():
    with u.add_enabled_equivalencies(cu.with_H0(50 * u.km / u.s / u.Mpc) + u.spectral()):
        assert to_value(1 * Mpc_h, u.pc, "r", h=0.8) == pytest.approx(1.25e6)
        with pytest.raises(pa.UnitError):
            to_value(1 * u.Hz, u.kpc, "r")


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (3.0, r"3 \* u.kpc"),
        (Column([1.0]), "needs a unit"),
        (1 * u.s, "a unit like kpc, but it is in s"),
        (1 * Mpc_h, "no cosmology here"),
        ([1, -2] * u.kpc, r"r\[1\] = -2 kpc"),
        ([[1, np.nan]] * u.kpc, r"r\[0, 1\] = nan"),
        (np.inf * u.kpc, "finite"),
        (0 * u.kpc, "positive"),
        (1j * u.kpc, "real numbers"),
        (MaskedColumn([1, 2], mask=[0, 1], unit="kpc"), "1 masked"),
        (Masked([1, 2] * u.kpc, mask=[1, 1]), "2 masked"),
    ],
)
def test_bad_lengths(value, message):
    with pytest.raises(pa.InputError, match=message):
        to_value(value, u.kpc, "r")


@pytest.mark.parametrize("value", [True, None, "3", [1, [2, 3]], np.ma.masked_invalid([np.nan])])
def test_bad_numbers(value):
    with pytest.raises(pa.InputError, match=r"^c "):
        to_number(value, "c")


def test_counts_and_shapes():
    assert to_count(np.int32(3), "n") == 3
    with pytest.raises(pa.InputError, match="whole number"):
        to_count(2.5, "n")
    assert common_shape(M=np.ones((3, 1)), z=np.ones(2), c=1.0) == (3, 2)
    with pytest.raises(pa.InputError, match=r"M \(3,\), z \(2,\)"):
        common_shape(M=np.ones(3), z=np.ones(2))


def test_owned_arrays_ignore_later_edits():
    source = np.ones(2)
    kept = owned(source)
    source[0] = 5
    assert kept[0] == 1
    assert not kept.flags.writeable
