"""An NFW fit against NumPyro's NUTS, for equal work. It is optional: pip install numpyro"""

import numpy as np

import phantom_astro as pa
from tests.fitting.plain_emcee import H0, G
from tests.support import data_path

from .compiled import has_on_one_core
from .fits import GALAXIES, fit, timed
from .timing import duration, header, row, times

WARM_UP = 1000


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


def nuts(curve, start, wanted):
    """NUTS, run until it has `wanted` effective samples of every parameter.

    Returns the seconds with compilation, the seconds without, and the samples. Both times include
    the warm-up, and neither the counting of effective samples.
    """
    import jax
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer.hmc import hmc

    begin, step = hmc(potential_of(curve))
    warm_up = min(WARM_UP, wanted)

    def advance(state, _):
        state = step(state)
        return state, state.z

    first = jax.jit(lambda key: begin(start, num_warmup=warm_up, dense_mass=True, rng_key=key))
    block = jax.jit(lambda state: jax.lax.scan(advance, state, length=warm_up // 2))

    def warmed_up(seed):
        return jax.block_until_ready(block(block(first(jax.random.PRNGKey(seed)))[0])[0])

    cold, (warm, state) = timed(warmed_up, 1)[0], timed(warmed_up, 1)
    seconds, draws = 0.0, []
    while not draws or effective_sample_size(np.concatenate(draws)[None]).min() < wanted:
        more, (state, new) = timed(lambda state=state: jax.block_until_ready(block(state)))
        seconds += more
        draws.append(np.asarray(new))
    return cold + seconds, warm + seconds, np.concatenate(draws)


def report(quick):
    if not has_on_one_core("numpyro"):
        return
    sparc = pa.SPARC(data_path("sparc"))
    fit(sparc["UGCA442"], "nfw", 0)
    names = ("NUTS draws", "its time", "over ours", "once compiled", "log M200 differs by")
    header("galaxy", "effective samples", *names)
    for name in (*GALAXIES, "NGC6503", "F583-1")[: 1 if quick else None]:
        runs = sorted((timed(fit, sparc[name], "nfw", s) for s in (1, 2, 3)), key=lambda r: r[0])
        seconds, result = runs[1]
        wanted, best = result.diagnostics["effective_samples"], result.best
        logs = np.log10([best["M200"].value, float(best["concentration"]), float(best["ml_disk"])])
        start = np.array([*logs, best["distance"].value, best["inclination"].value])
        cold, warm, samples = nuts(sparc[name], start, 200 if quick else wanted)
        shift = np.log10(result.samples["M200"].value).mean() - samples[:, 0].mean()
        row(
            name,
            wanted,
            len(samples),
            duration(cold),
            f"**{times(cold / seconds)}**",
            f"**{times(warm / seconds)}**",
            f"{abs(shift) / samples[:, 0].std():.2f} sigma",
        )
