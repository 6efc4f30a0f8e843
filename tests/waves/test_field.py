"""The wave function at points and on grids: its equation, its statistics and its files."""

import json
import pickle
import re
import tracemalloc
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest

import phantom_astro as pa
from tests.support import assert_agrees, oracle

from .cases import DENSITY, ETA, GYR, KPC, NFW, wave, with_soliton


def middles(cells, size):
    return (np.arange(cells) + 0.5) * size / cells - size / 2


def test_psi_solves_schrodingers_equation():
    points, time = np.random.default_rng(1).normal(size=(30, 3)) * 2, 0.7
    step, dt, eta = 2e-3, 2e-6, ETA / 5

    def psi(shift=0.0, later=0.0):
        return wave().psi((points + shift) * KPC, (time + later) * GYR * u.Gyr).value

    laplacian = sum(psi(step * e) + psi(-step * e) - 2 * psi() for e in np.eye(3)) / step**2
    potential = NFW.potential(np.linalg.norm(points, axis=1) * KPC).value
    left = 1j * eta * (psi(later=dt) - psi(later=-dt)) / (2 * dt)
    kinetic = -(eta**2) / 2 * laplacian
    missed = np.abs(left - kinetic - potential * psi())
    # The finite differences err by (k step)^2 / 12, and the radial functions by about as much.
    labels = {"what": "psi", "source": "Schrödinger's equation", "scale": np.std(kinetic)}
    assert_agrees(missed, np.zeros(30), 1e-3, **labels)


@pytest.mark.parametrize(("m22", "cells", "size"), [(5, 64, 10), (5, 15, 2), (1, 48, 44)])
def test_grid_and_slice_match_the_direct_sum(m22, cells, size):
    halo, x, time = wave(m22), middles(cells, size), 0.3 * u.Gyr
    grid = halo.density_grid(cells, size * KPC, time).density
    index = np.random.default_rng(2).integers(cells, size=(500, 3))
    index[:27] = cells // 2 - 1 + np.indices((3, 3, 3)).reshape(3, -1).T
    direct = np.abs(halo.psi(x[index] * KPC, time))
    r = np.minimum(np.linalg.norm(x[index], axis=1), 10)
    # The interpolation's error, against the wave's local amplitude.
    labels = {"what": "|psi| on a grid", "source": "the direct sum"}
    scale = np.sqrt(halo.mean_density(r * KPC))
    assert_agrees(np.sqrt(grid[tuple(index.T)]), direct, 2e-4, scale=scale, **labels)
    for layer in (cells // 2, 3):
        plane = halo.density_slice(cells, size * KPC, time, z=x[layer] * KPC)
        np.testing.assert_allclose(plane, grid[:, :, layer], rtol=0, atol=1e-4 * grid.max())


def test_granules_have_the_statistics_of_a_random_wave():
    x, halo = middles(64, 10), wave()
    r = np.sqrt(x[:, None, None] ** 2 + x[:, None] ** 2 + x**2)
    radii = np.linspace(0, 9, 400)
    mean = np.interp(r, radii, halo.mean_density(radii * KPC).value)
    contrast = (halo.density_grid(64, 10 * KPC).density.value / mean)[(r > 1.5) & (r < 5)]
    # An exponential distribution; the shell holds some 4000 granules.
    assert contrast.mean() == pytest.approx(1, abs=0.02)
    assert contrast.var() == pytest.approx(1, abs=0.06)
    assert np.mean(contrast < 1) == pytest.approx(1 - 1 / np.e, abs=0.01)


@pytest.mark.parametrize(
    ("m22", "r_c", "size"), [(5, 0.1, 4.8), pytest.param(2, 0.2, 9.6, marks=pytest.mark.slow)]
)
def test_the_boson_mass_is_recovered_from_a_grid(m22, r_c, size):
    halo = pa.WaveHalo(with_soliton(r_c, m22), m22, 1.25 * size * KPC, seed=1)
    bins = halo.density_grid(96, size * KPC).density_profile()
    fit = pa.ProfileFitter.from_table(bins, "soliton_nfw").run(seed=1, progress=False)
    # At any instant the soliton is off centre and swollen or shrunk, which moves m22 by about 10%.
    labels = {"what": "m22 fitted to a wave halo's grid", "source": "the halo's own"}
    assert_agrees(fit.best["m22"], m22, 0.12, **labels)


def test_one_seed_gives_one_halo():
    point = [[0.3, -1, 2], [0, 0, 0]] * KPC
    again = pa.WaveHalo(NFW, 5, 10 * KPC, seed=1)
    assert again == wave()
    np.testing.assert_array_equal(again.psi(point), wave().psi(point))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(again)).psi(point), again.psi(point))
    drawn = pa.WaveHalo(NFW, 5, 10 * KPC)
    assert not np.allclose(drawn.psi(point), again.psi(point), rtol=1e-3)
    np.testing.assert_array_equal(wave(seed=drawn.seed).psi(point), drawn.psi(point))


def test_times_broadcast_against_points():
    points, times = [[1, 0, 0], [0, 2, 0]] * KPC, [[0.0], [1.0], [2.0]] * u.Gyr
    values = wave().psi(points, times)
    assert values.shape == (3, 2)
    np.testing.assert_allclose(values[1, 1], wave().psi(points[1], 1 * u.Gyr), rtol=1e-12)
    assert wave().psi([1e3, 0, 0] * KPC) == 0


def test_memory_stays_within_four_grids():
    halo = wave()
    tracemalloc.start()
    halo.density_grid(64, 10 * KPC)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 8 * 64**3


def test_refusals_give_a_remedy_that_works():
    with pytest.raises(pa.InputError, match="alias") as refusal:
        wave().density_grid(16, 8 * KPC)
    cells, size = re.search(r"cells to (\d+), or lower size to (\S+)", str(refusal.value)).groups()
    assert wave().density_slice(int(cells), 8 * KPC).shape == (int(cells),) * 2
    assert wave().density_grid(16, float(size) * KPC).shape == (16,) * 3
    with pytest.raises(pa.InputError, match="GB of memory"):
        wave().density_grid(100_000, 10 * KPC)
    with pytest.raises(pa.InputError, match=r"positions\.T"):
        wave().psi(np.zeros((3, 5)) * KPC)


def test_progress_is_shown_when_asked(capsys):
    pa.WaveHalo(NFW, 1, 10 * KPC, progress=True).density_grid(8, 5 * KPC)
    assert re.search(r"modes: 100%.*grid: 100%", capsys.readouterr().err, re.S)


@pytest.mark.parametrize("name", ["wave.npy", "wave.h5"])
def test_written_file_starts_a_solver(tmp_path, name):
    halo, path, cells, size = wave(1), tmp_path / name, 64, 36
    if name.endswith("h5"):
        h5py = oracle("h5py")
    halo.write(path, cells, size * KPC)
    if name.endswith("h5"):
        with h5py.File(path) as file:
            psi, facts = file["psi"][...], dict(file.attrs)
    else:
        psi, facts = np.load(path), json.loads(path.with_suffix(".json").read_text())
    assert (facts["format"], facts["format_version"]) == ("phantom_astro wave", 1)
    assert u.Unit(facts["psi_unit"]) ** 2 == DENSITY
    assert "frozen" in facts["method"]

    # A split-step solver that knows only the file and the potential must follow the halo.
    x = facts["first_cell_kpc"] + facts["cell_size_kpc"] * np.arange(cells)
    k, eta, dt = 2 * np.pi * np.fft.fftfreq(cells, x[1] - x[0]), facts["eta_kpc_km_s"], 0.005
    r = np.sqrt(x[:, None, None] ** 2 + x[:, None] ** 2 + x**2)
    kick = np.exp(-0.5j * dt / eta * NFW.potential(r * KPC).value)
    drift = np.exp(-0.5j * dt * eta * (k[:, None, None] ** 2 + k[:, None] ** 2 + k**2))
    start = np.abs(psi) ** 2
    for _ in range(20):
        psi = kick * np.fft.ifftn(drift * np.fft.fftn(kick * psi))
    later = halo.density_grid(cells, size * KPC, 20 * dt * GYR * u.Gyr).density.value
    # The solver's grid misses the tip of the cusp.
    assert np.std(np.abs(psi) ** 2 - later) < 0.03 * np.std(start - later)

    grid = pa.DensityGrid.read(path, facts["cell_size_kpc"] * KPC, unit=DENSITY)
    np.testing.assert_allclose(grid.density.value, start, rtol=1e-12)
    with pytest.raises(FileExistsError):
        halo.write(path, cells, size * KPC)


@pytest.mark.parametrize("name", ["version1.npy", "version1.h5"])
def test_a_stored_wave_opens_and_its_seed_still_makes_it(name):
    if name.endswith("h5"):
        oracle("h5py")
    folder = Path(__file__).parent / "stored"
    facts = json.loads((folder / "version1.json").read_text())
    stored = pa.DensityGrid.read(folder / name, facts["cell_size_kpc"] * KPC, unit=DENSITY)
    again = wave(facts["m22"], facts["amplitudes"], int(facts["seed"]))
    grid = again.density_grid(6, facts["size_kpc"] * KPC)
    np.testing.assert_allclose(grid.density, stored.density, rtol=1e-3)


def test_writing_guards(tmp_path):
    with pytest.raises(pa.InputError, match="must end in"):
        wave(1).write(tmp_path / "wave.txt", 32, 30 * KPC)
    (tmp_path / "wave.json").write_text("mine")
    with pytest.raises(FileExistsError):
        wave(1).write(tmp_path / "wave.npy", 32, 30 * KPC)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.warns(pa.CalibrationWarning, match="cuts off the wave"):
        wave(1).write(tmp_path / "wave.npy", 8, 5 * KPC, overwrite=True)
