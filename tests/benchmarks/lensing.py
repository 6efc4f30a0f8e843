"""Shear profiles against dsigma and TreeCorr, and elliptical maps against lenstronomy."""

import time
import tracemalloc

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

import phantom_astro as pa
from tests.lensing.shapes import COSMO, EDGES, dsigma_profile, tangent_wcs, treecorr_profile
from tests.support import oracle

from .timing import duration, header, row, times


def processor_times(sides, rounds):
    """Each side's least processor time over several rounds, in turn, and its last result."""
    best, results = dict.fromkeys(sides, np.inf), {}
    for _ in range(rounds):
        for name, function in sides.items():
            start = time.process_time()
            results[name] = function()
            best[name] = min(best[name], time.process_time() - start)
    return best, results


def survey(sources, lenses, side):
    """Random shapes and lenses on a square of `side` degrees."""
    rng = np.random.default_rng(1)
    ra, dec = rng.uniform(-side / 2, side / 2, (2, sources)) + np.array([[150.0], [2.0]])
    e1, e2 = rng.normal(0, 0.3, (2, sources))
    shapes = {"ra": ra, "dec": dec, "e1": e1, "e2": e2, "w": rng.uniform(1, 5, sources)}
    shapes["z"] = rng.uniform(0.6, 2, sources)
    ra, dec = rng.uniform(-0.45 * side, 0.45 * side, (2, lenses)) + np.array([[150.0], [2.0]])
    return shapes, {"ra": ra, "dec": dec, "z": rng.uniform(0.2, 0.5, lenses)}


def our_profile(shapes, lenses, redshifts=False):
    """From bare arrays to the table, as for the peers."""
    places = SkyCoord(shapes["ra"], shapes["dec"], unit="deg")
    sources = pa.ShearCatalogue(places, shapes["e1"], shapes["e2"], shapes["w"], shapes["z"])
    more = {"z_lens": lenses["z"], "cosmo": COSMO} if redshifts else {}
    return sources.profile(SkyCoord(lenses["ra"], lenses["dec"], unit="deg"), EDGES, **more)


def profiles(quick):
    header("shear profile", "ours", "with ΔΣ", "dsigma", "TreeCorr", "faster by", "difference")
    count, side = (10**5, 10**0.5) if quick else (10**6, 10)
    for lenses in (1, 100 if quick else 1000):
        data = survey(count, lenses, side)
        sides = {
            "ours": lambda data=data: our_profile(*data)["g_t"],
            "both": lambda data=data: our_profile(*data, redshifts=True)["g_t"],
            "dsigma": lambda data=data: dsigma_profile(*data, EDGES)["g_t"],
            "TreeCorr": lambda data=data: treecorr_profile(*data, EDGES).xi,
        }
        best, found = processor_times(sides, 1 if quick else 5)
        peer = min(best["dsigma"], best["TreeCorr"])
        miss = max(np.abs(found["ours"] - found[name]).max() for name in ("dsigma", "TreeCorr"))
        gain = f"{times(peer / best['ours'])}; {times(best['dsigma'] / best['both'])} for ΔΣ"
        case = f"{count:.0e} sources, {lenses} lens{'es' * (lenses > 1)}"
        row(case, *map(duration, best.values()), gain, f"{miss:.0e}")


def growth(quick):
    header("sources, with a lens for each 1000", "time", "peak memory", "a source")
    for count in (10**4, 10**5) if quick else (10**5, 10**6, 10**7):
        data = survey(count, count // 1000, (count / 1e4) ** 0.5)
        best, _ = processor_times({"ours": lambda data=data: our_profile(*data)}, 2)
        tracemalloc.start()
        our_profile(*data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = f"{duration(best['ours'] / count)}, {peak / count:.0f} bytes"
        row(f"{count:.0e}", duration(best["ours"]), f"{peak / 1e6:.0f} MB", each)


def maps(quick):
    size = 200 if quick else 1000
    nfw = pa.Halo(1e15 * u.Msun, 0.3, cosmo=COSMO, concentration=4).profile("nfw")
    kwargs = [pa.Lens(nfw, 0.3, 2, COSMO).to_lenstronomy() | {"e1": 0.25, "e2": 0.0}]
    model = oracle("lenstronomy.LensModel.lens_model").LensModel(["NFW_ELLIPSE_CSE"])
    x, y = np.meshgrid(*[(np.arange(size) - (size - 1) / 2) * 400 / size] * 2)
    centre = SkyCoord(150, 2, unit="deg")
    frame = tangent_wcs(centre, (size, size), 400 / size * u.arcsec), (size, size), centre

    def ours(method, *arguments):
        # A new lens each time, so that nothing is reused.
        return lambda: getattr(pa.Lens(nfw, 0.3, 2, COSMO, axis_ratio=0.6), method)(*arguments)

    header(f"{size} x {size} elliptical NFW", "ours", "NFW_ELLIPSE_CSE", "faster by")
    theirs = {
        name: lambda name=name: getattr(model, name)(x.ravel(), y.ravel(), kwargs)
        for name in ("alpha", "hessian")
    }
    grid = x * u.arcsec, y * u.arcsec
    cases = {
        "`deflection_map`": (ours("deflection_map", *grid), "alpha"),
        "`shear_map`": (ours("shear_map", *grid), "hessian"),
        "`magnification_map`": (ours("magnification_map", *grid), "hessian"),
        "`convergence_map`": (ours("convergence_map", *grid), "hessian"),
        "`image` of the convergence": (ours("image", *frame), "hessian"),
        "`image` of the shear": (ours("image", *frame, "shear_1"), "hessian"),
    }
    best, _ = processor_times(theirs | {k: case[0] for k, case in cases.items()}, 1 if quick else 2)
    for name, (_, peer) in cases.items():
        row(name, duration(best[name]), duration(best[peer]), times(best[peer] / best[name]))


def report(quick):
    profiles(quick)
    print()
    growth(quick)
    print()
    maps(quick)
