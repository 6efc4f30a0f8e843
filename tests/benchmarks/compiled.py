"""Against an emulator compiled with JAX. It is optional: pip install halox"""

import os
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

import phantom_astro as pa

from . import peers, references
from .peers import MASSES, MASSES_H, SOME, H, Z
from .timing import best_times, times, worst


def emulator(quick):
    import jax
    import jax_cosmo
    from halox import emus, hmf

    network = emus.SigmaMEmulator()
    fixed = {"Omega_b": 0.05, "Omega_k": 0.0, "h": H, "n_s": 0.96, "sigma8": 0.8}

    @jax.jit
    def counts(t):
        cosmo = jax_cosmo.Cosmology(Omega_c=0.25 + 0.02 * t, w0=-1.0, wa=0.0, **fixed)
        # halox counts the overdensity from the critical density.
        matter = cosmo.Omega_m * (1 + Z) ** 3
        delta = 200 * matter / (matter + 1 - cosmo.Omega_m)
        return H**3 * hmf.tinker08_mass_function(masses_h, Z, cosmo, delta, emu=network)

    # The emulator is trained from 1e11 Msun/h upwards.
    masses_h = np.geomspace(1e11, MASSES_H[-1], len(MASSES_H))
    masses, cosmo = masses_h / H * MASSES.unit, peers.ours()
    sides = {
        "ours": lambda t: pa.MassFunction(peers.ours(t), "tinker08", mdef="200m").dndlnm(masses, Z),
        "halox": lambda t: np.asarray(counts(t)),
    }
    best = best_times(sides, 0.3 if quick else 4)
    expected = references.tinker08(cosmo, masses.value[SOME], Z)
    ours, theirs = (worst(np.asarray(side(0.0))[SOME], expected) for side in sides.values())
    # The part `peers` gives the time of this work, so here is only the ratio.
    print(
        f"From a new flat ΛCDM cosmology to Tinker08 at 500 masses, halox {version('halox')} takes "
        f"**{times(best['halox'] / best['ours'])}** our time. Its error is {theirs}, ours {ours}."
    )


def has_on_one_core(package):
    """Whether a package that uses JAX is installed. If so, set JAX up for a fair comparison."""
    if find_spec(package) is None:
        print(f"{package} is not installed, so it is left out.")
        return False
    # One core: handing work between JAX's threads on two would double its processor time.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    import jax

    jax.config.update("jax_enable_x64", True)
    return True


def report(quick):
    if has_on_one_core("halox"):
        emulator(quick)
