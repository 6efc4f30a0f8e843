"""A batch of cosmologies against a loop over single ones, and against halox if it is installed."""

import astropy.units as u
import numpy as np

import phantom_astro as pa

from .compiled import has_on_one_core
from .timing import best_times, duration, header, row, times, worst

ROWS, Z = 256, 0.5
BASE = pa.Cosmology.from_name("Planck18")
RANGES = {
    "Om0": (0.25, 0.4),
    "Ob0": (0.04, 0.06),
    "H0": (62, 76),
    "sigma8": (0.7, 0.9),
    "ns": (0.92, 1.0),
}
KINDS = {
    "cold": RANGES,
    "warm": RANGES | {"m_wdm": (1, 6)},
    "fuzzy": RANGES | {"m22": (0.5, 20)},
    "cold, with w0": RANGES | {"w0": (-1.3, -0.7)},
    "only m_wdm": {"m_wdm": (1, 6)},
    "only sigma8": {"sigma8": RANGES["sigma8"]},
}
_SHARES = np.random.default_rng(1).random((7, ROWS))


def parameters(ranges, t):
    """Values for every row, which differ from call to call."""
    found = {
        name: low + (high - low) * ((share + t) % 1)
        for (name, (low, high)), share in zip(ranges.items(), _SHARES, strict=False)
    }
    return {name: x * u.keV if name == "m_wdm" else x for name, x in found.items()}


def together(values, masses):
    many = BASE.vary(**{name: x[:, None] for name, x in values.items()})
    return pa.MassFunction(many).dndlnm(masses, Z).value


def in_a_loop(values, masses, count):
    singles = (BASE.clone(**{name: x[i] for name, x in values.items()}) for i in range(count))
    return np.array([pa.MassFunction(cosmo).dndlnm(masses, Z).value for cosmo in singles])


def against_a_loop(name, ranges, quick):
    masses, count = np.geomspace(1e8, 1e15, 44) * u.Msun, 8 if quick else ROWS
    sides = {
        "batch": lambda t: together(parameters(ranges, t), masses),
        "loop": lambda t: in_a_loop(parameters(ranges, t), masses, count),
    }
    best = best_times(sides, 0.05 if quick else 1.5)
    each, ratio = best["batch"] / ROWS, best["loop"] / count / (best["batch"] / ROWS)
    difference = worst(sides["batch"](0.0)[:count], sides["loop"](0.0))
    row(name, duration(each), f"**{times(ratio)}**", difference)


def against_halox():
    import jax
    import jax_cosmo
    from halox import emus, hmf

    network = emus.SigmaMEmulator()
    masses_h = np.geomspace(1e11, 1e15, 500)  # the emulator is trained from 1e11 Msun/h upwards

    def counts(Om0, Ob0, H0, sigma8, ns):
        fixed = {"Omega_k": 0.0, "w0": -1.0, "wa": 0.0}
        cosmo = jax_cosmo.Cosmology(
            Omega_c=Om0 - Ob0, Omega_b=Ob0, h=H0 / 100, n_s=ns, sigma8=sigma8, **fixed
        )
        # halox counts the overdensity from the critical density.
        matter = Om0 * (1 + Z) ** 3
        delta = 200 * matter / (matter + 1 - Om0)
        return hmf.tinker08_mass_function(masses_h, Z, cosmo, delta, emu=network)

    single, mapped = jax.jit(counts), jax.jit(jax.vmap(counts))
    sides = {
        "ours": lambda t: together(parameters(RANGES, t), masses_h * pa.units.Msun_h),
        "looped": lambda t: [
            np.asarray(single(*one)) for one in zip(*parameters(RANGES, t).values(), strict=True)
        ],
        "mapped": lambda t: np.asarray(mapped(*parameters(RANGES, t).values())),
    }
    best = best_times(sides, 4)
    looped, mapped = (times(best[name] / best["ours"]) for name in ("looped", "mapped"))
    print(
        f"\nWith 500 masses a cold row takes {duration(best['ours'] / ROWS)}. halox's compiled "
        f"emulator takes **{looped}** as long in a loop, and **{mapped}** under `vmap`."
    )


def report(quick):
    header("what varies", "one row", "a loop takes", "largest difference")
    for name, ranges in KINDS.items():
        against_a_loop(name, ranges, quick)
    # Compiling takes longer than a quick run may.
    if not quick and has_on_one_core("halox"):
        against_halox()
