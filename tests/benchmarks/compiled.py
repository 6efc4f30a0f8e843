"""Against peers compiled with JAX. They are optional: pip install halox numpyro"""

import os
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

import phantom_astro as pa
from tests.fitting.plain_emcee import H0, G
from tests.support import data_path

from . import bare, peers, references
from .fits import GALAXIES, fit, timed
from .peers import MASSES, MASSES_H, SOME, H, Z
from .timing import header, row, times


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
    work = peers.Work(
        "new flat ΛCDM cosmology to Tinker08, 500 masses",
        lambda t: pa.MassFunction(peers.ours(t), "tinker08", mdef="200m").dndlnm(masses, Z),
        bare.new_mass_function(cosmo, masses.value, Z),
        {f"halox {version('halox')}": lambda t: np.asarray(counts(t))},
        references.tinker08(cosmo, masses.value[SOME], Z),
    )
    peers.compare([work], quick)


def potential_of(curve):
    """Minus the log posterior of `plain_emcee`, in a form that JAX can differentiate."""
    import jax.numpy as jnp

    def mu(x):
        return jnp.log1p(x) - x / (1 + x)

    gas, disk = (v.value * np.abs(v.value) for v in (curve.gas, curve.disk))

    def potential(theta):
        log_m, log_c, log_ml, distance, inclination = theta
        mass, c, ml, d = 10**log_m, 10**log_c, 10**log_ml, distance / curve.distance.value
        v200 = jnp.cbrt(10 * G * H0 * mass)
        x = d * curve.radius.value * c * 10 * H0 / v200
        speed = jnp.sqrt(v200**2 * c / x * mu(x) / mu(c) + d * (gas + ml * disk))
        speed *= jnp.sin(jnp.radians(inclination)) / np.sin(curve.inclination).value
        y = mass / 10**11.59
        stars = mass * 2 * 0.0351 / (y**-1.376 + y**0.608)
        pulls = [
            (speed - curve.velocity.value) / curve.velocity_error.value,
            (log_ml - np.log10(0.5)) / 0.1,
            (distance - curve.distance.value) / curve.distance_error.value,
            (inclination - curve.inclination.value) / curve.inclination_error.value,
            jnp.log10(ml * curve.luminosity.value * d**2 / stars) / 0.15,
            (log_c - 0.830 + 0.098 * jnp.log10(mass * 0.73 / 1e12)) / 0.11,
        ]
        return 0.5 * sum(jnp.sum(pull**2) for pull in pulls)

    return potential


def nuts(curve, start, draws):
    """Seconds with compilation, seconds without, and the samples of a second run."""
    import jax
    from numpyro.infer.hmc import hmc

    begin, step = hmc(potential_of(curve))

    def advance(state, _):
        state = step(state)
        return state, state.z

    @jax.jit
    def chain(key):
        state = begin(start, num_warmup=draws // 2, dense_mass=True, rng_key=key)
        return jax.lax.scan(advance, state, length=draws // 2 + draws)[1][draws // 2 :]

    first, second = (timed(lambda s=s: np.asarray(chain(jax.random.PRNGKey(s)))) for s in (1, 2))
    return first[0], *second


def sampler(quick):
    from numpyro.diagnostics import effective_sample_size

    sparc = pa.SPARC(data_path("sparc"))
    fit(sparc["UGCA442"], "nfw", 0)
    names = ("NUTS, compiling", "ratio", "NUTS, compiled", "ratio", "log M200 differs by")
    header("effective samples/s", "ours", *names)
    for name in GALAXIES[: 1 if quick else None]:
        curve = sparc[name]
        seconds, result = min((timed(fit, curve, "nfw", s) for s in (1, 2, 3)), key=lambda r: r[0])
        ours, best = result.diagnostics["effective_samples"] / seconds, result.best
        logs = np.log10([best["M200"].value, float(best["concentration"]), float(best["ml_disk"])])
        start = np.array([*logs, best["distance"].value, best["inclination"].value])
        cold, warm, samples = nuts(curve, start, 200 if quick else 2000)
        effective = effective_sample_size(samples[None]).min()
        shift = np.log10(result.samples["M200"].value).mean() - samples[:, 0].mean()
        cells = [(f"{effective / t:.0f}", times(ours * t / effective)) for t in (cold, warm)]
        row(
            name,
            f"{ours:.0f}",
            *cells[0],
            *cells[1],
            f"{abs(shift) / samples[:, 0].std():.2f} sigma",
        )


def report(quick):
    # One core: handing work between JAX's threads on two would double its processor time.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
    for package, part in (("halox", emulator), ("numpyro", sampler)):
        if find_spec(package) is None:
            print(f"{package} is not installed, so it is left out.")
            continue
        import jax

        jax.config.update("jax_enable_x64", True)
        part(quick)
        print()
