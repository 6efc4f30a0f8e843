"""One likelihood for every profile with every kind of data, over NFW's; and the fit of a stack."""

import astropy.units as u
import numpy as np

import phantom_astro as pa
from tests.fitting.galaxies import COSMO, KM_S, dwarf

from .lensing import processor_times
from .timing import best_times, duration, header, row, times

#: Haloes in one call. The sampler takes from 32 to 1,024.
ROWS = 256
R = np.geomspace(0.2, 30, 12) * u.Mpc
SIGNAL = 60 * R.value**-0.9 * u.Msun / u.pc**2
EDGES = np.geomspace(0.3, 100, 21) * u.kpc
RADII = np.sqrt(EDGES[1:] * EDGES[:-1])
RHO = 1e7 / (0.2 + RADII.value / 8) / (1 + RADII.value / 8) ** 2 * u.Msun / u.kpc**3
#: What a cluster's mass and concentration leave open.
NEEDS = {
    "dc14": {"log_stellar_fraction": -2.5},
    "corenfw": {"r_c": 30 * u.kpc},
    "sidm": {"cross_section": 0.1 * u.cm**2 / u.g, "age": 5 * u.Gyr},
    "soliton_nfw": {"cosmo": COSMO.clone(m22=0.5)},
}


class Jaffe(pa.Profile):
    """A user's profile, which has nothing but its density."""

    rho_s = pa.ProfileParameter(u.Msun / u.kpc**3)
    r_s = pa.ProfileParameter(u.kpc)

    def density(self, r):
        x = r / self.r_s
        return self.rho_s / (x * (1 + x)) ** 2


def stars():
    rng = np.random.default_rng(1)
    share = rng.uniform(0, 0.95, 300)
    radius, velocity = 0.3 * np.sqrt(share / (1 - share)) * u.kpc, rng.normal(0, 9, 300) * KM_S
    return pa.StellarVelocities(radius, velocity, 2 * KM_S, half_light_radius=0.3 * u.kpc)


def lens(model, signal=SIGNAL, **options):
    options = {"z": 0.3, "cosmo": COSMO} | NEEDS.get(model, {}) | options
    return pa.LensingFitter(R, signal, model, error=0.1 * signal, **options)


KINDS = {
    "curve": lambda model: pa.RotationCurveFitter(dwarf(), model, priors="flat"),
    "stars": lambda model: pa.DispersionFitter(stars(), model),
    "density": lambda model: pa.ProfileFitter(RADII, RHO, model),
    "shells": lambda model: pa.ProfileFitter(RADII, RHO, model, edges=EDGES),
    "ΔΣ": lens,
    "shear": lambda model: lens(model, SIGNAL.value / 3e3, z_source=1.0),
    "offsets": lambda model: lens(model, offset_model="gamma"),
}


def one_call(build, model):
    """ln L of haloes from the middle of the prior; None if the fitter does not take the profile."""
    try:
        posterior = build(model).posterior
    except pa.exceptions.InputError:
        return None
    cube = np.random.default_rng(1).uniform(0.2, 0.8, (2 * ROWS, posterior.ndim))
    x = posterior.prior_transform(cube)
    x = np.resize(x[np.isfinite(posterior.log_likelihood(x))], (ROWS, posterior.ndim))
    return lambda _: posterior.log_likelihood(x)


def table(quick):
    keys = ["tnfw"] if quick else sorted(set(pa.Profile.models) - {"nfw"})
    models = {f"`{key}`": key for key in keys} | ({} if quick else {"your own": Jaffe})
    nfw = {kind: one_call(build, "nfw") for kind, build in KINDS.items()}
    header("cost over NFW's", *KINDS)
    row(f"`nfw`, {ROWS} haloes", *map(duration, best_times(nfw, 0.1).values()))
    for label, model in models.items():
        cells = []
        for kind, build in KINDS.items():
            if (call := one_call(build, model)) is None:
                cells.append("")
                continue
            best = best_times({"nfw": nfw[kind], "other": call}, 0.04)
            ratio = best["other"] / best["nfw"]
            cells.append(times(ratio) if ratio <= 5 else f"**{times(ratio)}**")
        if any(cells):
            row(label, *cells)


def stacks(quick):
    halo = pa.Halo(3e14 * u.Msun, 0.3, cosmo=COSMO, mdef="200m", concentration=5)
    signal = pa.Lens(halo.profile("nfw"), 0.3, 1, COSMO, two_halo_bias=3.5, transition="max")
    signal = signal.excess_surface_density(R)
    priors = {"miscentred_fraction": pa.Normal(0.25, 0.08)}
    priors["offset"] = pa.Normal(200 * u.kpc, 50 * u.kpc)
    offsets = {"offset_model": "gamma", "parameters": priors}

    def fit(model, **options):
        return lambda: lens(model, signal, mdef="200m", two_halo=True, **options).run(seed=1)

    header("whole fit of a stack", "`nfw`, sum", "`nfw`, max", "`tnfw`, sum")
    for name, options in ({"centred": {}} | ({} if quick else {"miscentred": offsets})).items():
        sides = {"sum": fit("nfw", **options), "max": fit("nfw", transition="max", **options)}
        best, _ = processor_times(sides | {"tnfw": fit("tnfw", **options)}, 1 if quick else 3)
        ratios = (times(best[side] / best["sum"]) for side in ("max", "tnfw"))
        row(name, duration(best["sum"]), *ratios)


def report(quick):
    table(quick)
    print()
    stacks(quick)
