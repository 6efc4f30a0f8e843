"""Random spellings of one table, and random damage to them. Every case follows from its seed."""

import gzip
import random
import time
import tracemalloc
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

import phantom_astro as pa

COSMO = pa.Cosmology.from_name("Planck18")
SPECTRUM = pa.PowerSpectrum(COSMO)
H = COSMO.h
K = np.geomspace(1e-3, 10, 12)
SPEEDS = {"km/s": 1, "km s-1": 1, "km s^-1": 1, "KM/SEC": 1, "m/s": 1e3}
LENGTHS = {"kpc": 1, "pc": 1e3, "Mpc": 1e-3, "parsec": 1e3}
# Msun/kpc^3 in g/cm^3, from the IAU's nominal GM and parsec and CODATA's G.
DENSITIES = {"Msun/kpc^3": 1, "M_sun pc-3": 1e-9, "10^6 Msun/kpc3": 1e-6, "g/cm3": 6.7679053e-32}


def curve_columns(rng):
    radius = np.cumsum([rng.uniform(0.2, 2) for _ in range(rng.randint(2, 9))])
    velocity, error = 150 * radius / (radius + 2), np.array([rng.uniform(1, 8) for _ in radius])
    angles = {"arcsec": 648_000 / np.pi / 4e3, "arcmin": 10_800 / np.pi / 4e3}  # at 4 Mpc
    return [
        (["R", "Rad", "radius", "Galactocentric radius"], LENGTHS | angles, radius),
        (["V", "Vobs", "v_rot", "Rotation velocity"], SPEEDS, velocity),
        (["err", "errV", "e_Vobs", "Velocity error", "dV"], SPEEDS, error),
    ]


def density_columns(rng):
    radius = np.geomspace(0.1, 100, rng.randint(3, 9))
    return [
        (["r", "Radius", "r_mid"], LENGTHS, radius),
        (["rho", "density", "Mass density", "ρ"], DENSITIES, 1e7 / radius / (1 + radius) ** 2),
    ]


def spectrum_columns(rng):
    powers = {"Mpc^3": 1, "(Mpc/h)^3": H**3, "h^-3 Mpc^3": H**3, "Gpc3": 1e-9}
    return [
        (["k", "wavenumber"], {"1/Mpc": 1, "h/Mpc": 1 / H, "Mpc^-1": 1, "h Mpc-1": 1 / H}, K),
        (["P", "Pk", "P_lin", "power"], powers, SPECTRUM(K / u.Mpc).value),
    ]


def curve_values(path):
    curve = pa.RotationCurve.read(path)
    return curve.radius.value, curve.velocity.value, curve.velocity_error.value


def density_values(path):
    table = pa.read_density_profile(path)
    return table["r"].to_value(u.kpc), table["rho"].to_value(u.Msun / u.kpc**3)


def spectrum_values(path):
    spectrum = pa.PowerSpectrum.from_file(path, COSMO)
    k = np.clip(K, *spectrum.k_range.value)
    return k, spectrum(k / u.Mpc).value


KINDS = {
    "curve": (curve_columns, curve_values),
    "density": (density_columns, density_values),
    "spectrum": (spectrum_columns, spectrum_values),
}


def written(columns, rng):
    """A file's content in a random mix of the supported ways to write it."""
    columns = rng.sample(columns, len(columns))
    separator = rng.choice([" ", "   ", "\t", ",", ", ", ";", "|"])
    mark = "." if "," in separator else rng.choice("..,")
    style = rng.choice(["{} [{}]", "{} ({})", "{}[{}]", "{} in {}", "row"])
    number = rng.choice(["{:.12g}", "{:.12e}", "{:+.12E}", "D"])
    names, units, cells = [], [], []
    for options, scales, values in columns:
        name, unit = rng.choice(options), rng.choice(list(scales))
        name, values = rng.choice([name, name.upper(), name.lower()]), values * scales[unit]
        if not name.lower().startswith(("e", "dv", "velocity e")) and rng.random() < 0.15:
            name, values = rng.choice(["log10 {}", "log10({})"]).format(name), np.log10(values)
        names.append(name if style == "row" else style.format(name, unit))
        units.append(f"[{unit}]")
        texts = (
            f"{x:.12E}".replace("E", "D") if number == "D" else number.format(x) for x in values
        )
        cells.append([text.replace(".", mark) for text in texts])
    rows = list(zip(*cells, strict=True))
    rows = [separator.join(row) for row in rng.choice([rows, rows[::-1]])]
    comment = rng.choice(["", "# ", "#", "% ", "! "])
    header = [comment + separator.join(line) for line in (names, units)][: 1 + (style == "row")]
    above = [rng.choice(["# D = 4 Mpc", "# Distance: 4000 kpc", "# distance = 4.0 +/- 0.3 Mpc"])]
    above += rng.sample(["Données de Müller", "", "# run 7 of 12", "-" * 20], rng.randint(0, 2))
    lines = [*above, *header, *rows, *rng.choice([[], [""], ["", "# end"]])]
    text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]
    content = text.encode(rng.choice(encodings + ["cp1252"] * ("ρ" not in text.lower())))
    return gzip.compress(content, mtime=0) if rng.random() < 0.1 else content


def sweep(kind, seeds, path):
    """The share of the spellings that are refused. All others must give the numbers."""
    make, read = KINDS[kind]
    refused = 0
    for seed in seeds:
        columns = make(rng := random.Random(seed))
        path.write_bytes(written(columns, rng))
        try:
            with warnings.catch_warnings(action="ignore", category=pa.DataWarning):
                found = read(path)
        except pa.InputError:
            refused += 1
            continue
        # The constant above has eight digits.
        assert_allclose(found, [values for *_, values in columns], 1e-7, err_msg=f"seed {seed}")
    return refused / len(seeds)


@pytest.mark.parametrize("count", [60, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_any_spelling_reads_back_or_is_refused(tmp_path, kind, count):
    # Names of several words, with single spaces between the columns and no unit to end them.
    assert sweep(kind, range(count), tmp_path / "table") < 0.1


PIECES = [
    *(bytes([c]) for c in b"\0\n\r\t \"'#%()[],;|.-+=:/\\^eD09\xff"),
    *(b"nan", b"1e999", b"1e-999", b"-999", b"log10", b"dex", b"# z = ", b"# D = ", b"+/-"),
    *(b"# Galaxy: ", b"\n0 0 0\n", b"<VOTABLE>", b"# %ECSV 1.0\n", "²±−٣".encode()),
]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(content) + 1)
        stop = start + rng.choice([0, 1, 1, 5, 40, 10**6])
        piece = rng.choice(PIECES)
        source = rng.randrange(len(content) + 1)
        choices = [b"", piece, piece, piece * rng.choice([3, 60, 3000]), content[source:][:80]]
        content[start:stop] = rng.choice(choices)
    return bytes(content)


def described(columns, rng, path):
    table = Table({names[0]: values for names, _, values in columns})
    for column, (_, scales, _) in zip(table.itercols(), columns, strict=True):
        column.unit = next(iter(scales))
    form = rng.choice(["ascii.ecsv", "fits", "votable", "ascii.mrt"])
    table.write(str(path), format=form, overwrite=True)
    return path.read_bytes()


def fuzz(kind, seeds, path):
    make, read = KINDS[kind]
    for seed in seeds:
        columns = make(rng := random.Random(seed))
        content = described(columns, rng, path) if seed % 10 == 0 else written(columns, rng)
        path.write_bytes(damaged(content, rng))
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pa.PhantomWarning)
            try:
                assert np.isfinite(read(path)).all()
            except pa.InputError:
                pass
            except Exception as error:
                raise AssertionError(f"seed {seed}: {error!r}") from error
        # A hundred times the usual: only a runaway pattern or loop gets here.
        assert time.process_time() - start < 5, f"seed {seed}"


@pytest.mark.parametrize("count", [60, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_numbers_or_one_of_our_errors(tmp_path, kind, count):
    fuzz(kind, range(count), tmp_path / "table")


@pytest.mark.slow
def test_damage_takes_little_memory(tmp_path):
    fuzz("curve", range(40), tmp_path / "table")  # loads what is loaded on first use
    tracemalloc.start()
    fuzz("curve", range(40, 300), tmp_path / "table")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
