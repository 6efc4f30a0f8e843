"""The public methods that take long arrays, for the memory tests and the growth benchmark.

Each is a function of arrays named by its arguments, which `arguments` draws.
"""

import inspect
from functools import partial

import astropy.units as u
import numpy as np

import phantom_astro as pa

COSMO = pa.Cosmology.from_name("Planck18")
FUZZY = COSMO.clone(m22=1)
RADIANT = COSMO.clone(Tcmb0=2.7255, w0=-0.9)

_DRAWS = {
    "M": lambda x: 10 ** (11 + 4 * x) * u.Msun,
    "m": lambda x: 10 ** (7 + 2 * x) * u.Msun,
    "z": lambda x: 2 * x,
    "z2": lambda x: 2 + x,
    "nu": lambda x: 1 + 3 * x,
    "k": lambda x: 10 ** (4 * x - 3) / u.Mpc,
    "r": lambda x: 10 ** (1 + 2.5 * x) * u.kpc,
    "r_c": lambda x: (0.05 + 0.3 * x) * u.kpc,
    "v": lambda x: (100 + 900 * x) * (u.km / u.s),
    "x": lambda x: (200 * x - 100) * u.arcsec,
    "y": lambda x: (200 * x - 100) * u.arcsec,
    "halo": lambda x: _haloes(_DRAWS["M"](x), 2 * x[::-1]),
    "fuzzy": lambda x: _haloes(_DRAWS["M"](x), 2 * x[::-1], FUZZY),
}


def arguments(function, count):
    """Random arrays of this length for the arguments that have no default."""
    rng, listed = np.random.default_rng(0), inspect.signature(function).parameters.values()
    return [_DRAWS[p.name](rng.random(count)) for p in listed if p.default is p.empty]


def input_bytes(arrays):
    """The memory of such arguments; haloes hold a mass and a redshift each."""
    return sum(2 * a.mass.nbytes if isinstance(a, pa.Halo) else a.nbytes for a in arrays)


def _haloes(M, z, cosmo=COSMO):
    return pa.Halo(M, z, cosmo=cosmo, concentration=5)


def _of(owner, template, names):
    """Cases for the methods `names` of `owner`, all called as `template` calls one."""
    kind = type(owner).__name__
    return {f"{kind}.{name}": partial(template, getattr(owner, name)) for name in names.split()}


def _cosmology():
    names = (
        "growth_factor growth_rate collapse_threshold virial_overdensity matter_density w "
        "de_density_scale comoving_distance comoving_transverse_distance "
        "angular_diameter_distance lookback_time age"
    )
    pairs = "critical_surface_density"
    return _of(RADIANT, lambda f, z: f(z), names) | _of(RADIANT, lambda f, z, z2: f(z, z2), pairs)


def _spectrum():
    power = pa.PowerSpectrum(COSMO)
    return (
        _of(power, lambda f, k, z: f(k, z), "__call__")
        | _of(power, lambda f, k: f(k), "transfer_function power_slope")
        | _of(power, lambda f, M, z: f(M, z), "sigma peak_height")
        | _of(power, lambda f, M: f(M), "dlnsigma_dlnm effective_slope filter_radius")
        | _of(power, lambda f, r: f(r), "filter_mass correlation")
        | _of(power, lambda f, nu, z: f(nu, z), "mass_of_peak_height")
    )


def _relations():
    def each(f, M, z):
        return f(M, z)

    core, subhaloes = pa.CoreHaloRelation(FUZZY), pa.SubhaloMassFunction(COSMO)
    return (
        _of(pa.MassFunction(COSMO), each, "dndlnm")
        | _of(pa.MassFunction(COSMO), lambda f, M: f(M), "n_above")
        | _of(pa.HaloBias(COSMO), each, "__call__")
        | _of(pa.Concentration(COSMO), each, "__call__")
        | _of(core, each, "core_radius core_mass core_density")
        | _of(core, lambda f, r_c, z: f(r_c, z), "halo_mass")
        | _of(core, lambda f, z: f(z), "minimum_mass")
        | _of(subhaloes, lambda f, m, M, z: f(m, M, z), "dndlnm")
    )


def _halo():
    names = ["radius", "velocity", "dynamical_time", "v_max", "peak_height"]
    return {f"Halo.{name}": lambda halo, name=name: getattr(halo, name) for name in names} | {
        "Halo": lambda M, z: pa.Halo(M, z, cosmo=COSMO),
        "Halo.from_radius": lambda r, z: pa.Halo.from_radius(r, z, cosmo=COSMO, concentration=5),
        "Halo.from_v_max": lambda v, z: pa.Halo.from_v_max(v, z, cosmo=COSMO, concentration=5),
        "Halo.core_density": lambda fuzzy: fuzzy.core_density,
        "Halo.profile, Einasto": lambda halo: halo.profile("einasto"),
        "Halo.profile, soliton + NFW": lambda fuzzy: fuzzy.profile(),
        "mass conversion": lambda M, z: _haloes(M, z).to_mdef("200m").mass,
        "NFW ΔΣ": lambda M, z: _haloes(M, z).profile("nfw").excess_surface_density(300 * u.kpc),
    }


def _profiles():
    nfw = _haloes(1e15 * u.Msun, 0.3).profile("nfw")
    lens = pa.Lens(nfw, 0.3, 2, COSMO)
    radial = "density enclosed_mass circular_velocity potential escape_velocity density_slope"
    projected = "surface_density excess_surface_density"
    observed = "convergence shear reduced_shear magnification deflection"
    maps = "convergence_map shear_map deflection_map magnification_map"
    return (
        _of(nfw, lambda f, r: f(r), f"{radial} {projected}")
        | _of(nfw, lambda f, k: f(k, 2 * u.Mpc), "fourier_transform")
        | _of(lens, lambda f, r: f(r), f"{projected} {observed}")
        | _of(lens, lambda f, x, y: f(x, y), maps)
    )


METHODS = _cosmology() | _spectrum() | _relations() | _halo() | _profiles()
