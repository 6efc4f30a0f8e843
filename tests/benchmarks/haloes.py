"""Every halo of a box at once, against a loop over haloes with `Particles` and with pynbody."""

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.simulations.haloes import PLANCK, mock_box

from .growth import traced
from .simulations import timed
from .timing import duration, header, row, times

#: A loop that searches the whole box for each halo is timed on this many, of all masses.
SAMPLE = 20


def our_loop(box, centres):
    """One halo at a time, without the copy of the box that a user's loop would make for each."""
    masses = []
    for centre in centres:
        halo = box._about(box._cloud, centre, np.inf)
        radius = halo.overdensity_radius("200c")
        masses.append(halo.overdensity_mass("200c").value)
        halo.v_max, halo.density_profile(np.geomspace(0.01, 1, 21) * radius)
    return masses


def pynbody_loop(positions, mass, side, centres, radii, tree):
    """The time to build its tree, if wanted, and that of the loop. It is told each halo's size."""
    import pynbody

    pynbody.config["number_of_threads"] = 1
    snapshot = pynbody.new(dm=len(positions))
    snapshot["pos"] = pynbody.array.SimArray(positions, "kpc")
    snapshot["mass"] = pynbody.array.SimArray(np.full(len(positions), mass), "Msol")
    snapshot.properties.update(h=PLANCK.h, a=1.0, omegaM0=PLANCK.Om0, omegaL0=PLANCK.Ode0)
    snapshot.properties["boxsize"] = side * pynbody.units.kpc
    building = timed(lambda: snapshot.build_tree(num_threads=1), 1)[0] if tree else 0.0

    def work():
        for centre, size in zip(centres, radii, strict=True):
            # Without a copy, pynbody would find the radii of the whole box for every halo.
            halo = snapshot[pynbody.filt.Sphere(1.5 * size, centre)].get_copy_on_access_simsnap()
            halo["pos"] -= centre
            halo.wrap()
            radius = pynbody.analysis.halo.virial_radius(
                halo, overden=200, rho_def="critical", r_max=1.5 * size
            )
            assert abs(radius / size - 1) < 0.02
            profile = pynbody.analysis.Profile(
                halo, ndim=3, bins=np.geomspace(0.01, 1, 21) * radius
            )
            profile["density"], profile["mass_enc"]

    return building, timed(work, 1)[0]


def report(quick):
    sizes = (10**5, 10**6) if quick else (10**6, 10**7)
    header("particles", "haloes", "copy and index", "each halo", "in all", "memory over input")
    boxes = [mock_box(np.random.default_rng(0), size, size // 10**4) for size in sizes]

    def fresh(positions, mass, side, *_):
        box = pa.Particles(positions << u.kpc, mass * u.Msun, None, side * u.kpc, cosmo=PLANCK, z=0)
        box._tree  # noqa: B018
        return box

    built = [timed(lambda mock=mock: fresh(*mock), 1 if quick else 2) for mock in boxes]
    best, tables = [np.inf] * 2, [None] * 2
    for _ in range(3):
        for i, ((_, box), mock) in enumerate(zip(built, boxes, strict=True)):
            seconds, tables[i] = timed(lambda: box.haloes(mock[3] * u.kpc, progress=False), 1)  # noqa: B023
            best[i] = min(best[i], seconds)
    for size, mock, (building, _), seconds in zip(sizes, boxes, built, best, strict=True):
        peak = traced(lambda m=mock: fresh(*m).haloes(m[3] * u.kpc, progress=False))[1]
        count, memory = len(mock[3]), times(peak * 1e6 / mock[0].nbytes)
        total = duration(building + seconds)
        row(f"{size:,}", f"{count:,}", duration(building), duration(seconds / count), total, memory)

    print()
    header("loop over the larger box", "set-up", "each halo", "in all", "over ours")
    (positions, mass, side, centres, _), table = boxes[1], tables[1]
    ours, order = built[1][0] + best[1], np.argsort(table["M"])

    def peer(name, count, work):
        some = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
        setup, seconds = work(centres[some], table["radius"].value[some])
        total = setup + seconds / count * len(centres)
        name += f", timed on {count} haloes" * (count < len(centres))
        cells = duration(setup) if setup else "", duration(seconds / count), duration(total)
        row(name, *cells, f"**{times(total / ours)}**")

    few = 2 if quick else SAMPLE
    peer("`Particles`", few, lambda c, _: (0, timed(lambda: our_loop(built[1][1], c), 1)[0]))
    peer("pynbody", few, lambda c, r: pynbody_loop(positions, mass, side, c, r, False))
    every = few if quick else len(centres)
    peer("pynbody with its tree", every, lambda *at: pynbody_loop(positions, mass, side, *at, True))
