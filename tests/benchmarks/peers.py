"""The same work in this package, with units on, and in its peers.

Every side is a function of a number t in (0, 1), which sets a new Om0 or a new redshift. It
returns the same quantity, without h. Errors are measured at t = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass

import astropy.cosmology
import astropy.units as u
import halomod
import hmf
import numpy as np
import pyccl
from colossus.cosmology import cosmology as colossus_cosmologies
from colossus.halo import concentration, profile_einasto, profile_nfw
from colossus.lss import mass_function
from scipy.integrate import quad

import phantom_astro as pa
from tests.relations.cases import converged_colossus

from . import bare, references
from .timing import best_times, duration, header, row, times, worst

H, Z = 0.7, 0.5
BASE = {"H0": 100 * H, "Ob0": 0.05, "sigma8": 0.8, "ns": 0.96}
EXTRAS = {"w0": -0.9, "wa": 0.1, "Tcmb0": 2.7255}
LOG_MASSES_H = 10 + 0.01 * np.arange(500)
MASSES_H = 10**LOG_MASSES_H
MASSES = MASSES_H / H * u.Msun
DENSITY = u.Msun / u.kpc**3
#: The points at which errors are measured.
SOME = slice(None, None, 33)


@dataclass
class Work:
    name: str
    ours: Callable
    #: Our kernels alone, on plain floats.
    bare: Callable | None
    peers: dict
    expected: np.ndarray | None


def ours(t=0.0, **extras):
    return pa.Cosmology(Om0=0.3 + 0.02 * t, **BASE, **extras)


def colossus(t=0.0, **extras):
    model = {"de_model": "w0wa", "relspecies": True} if extras else {"relspecies": False}
    parameters = {"flat": True, "Om0": 0.3 + 0.02 * t, **BASE, **extras, **model}
    return colossus_cosmologies.setCosmology("new", parameters, persistence="")


def ccl(t=0.0, w0=-1.0, wa=0.0, Tcmb0=None):
    radiation = {"Neff": 3.046} if Tcmb0 else {"Neff": 0, "Omega_g": 0}
    common = {"Omega_b": 0.05, "h": H, "sigma8": 0.8, "n_s": 0.96, "w0": w0, "wa": wa}
    return pyccl.Cosmology(
        Omega_c=0.25 + 0.02 * t, transfer_function="eisenstein_hu", **common, **radiation
    )


def hmf_settings(t, **extras):
    kind = astropy.cosmology.Flatw0waCDM if extras else astropy.cosmology.FlatLambdaCDM
    # hmf takes the transfer function's temperature from the background, so it cannot be left out.
    cosmo = kind(H0=100 * H, Om0=0.3 + 0.02 * t, Ob0=0.05, Neff=3.046, **{"Tcmb0": 2.7255} | extras)
    models = {"transfer_model": "EH", "hmf_model": "Tinker08", "mdef_model": "SOMean"}
    return {"cosmo_model": cosmo, "sigma_8": 0.8, "n": 0.96, "z": Z, **models}


def colossus_tinker(z):
    return H**3 * mass_function.massFunction(MASSES_H, z, "M", "dndlnM", "200m", "tinker08")


def new_mass_function(name, **extras):
    ccl_model = pyccl.halos.MassFuncTinker08(mass_def="200m")
    grid = {"Mmin": 10, "Mmax": 14.995, "dlog10m": 0.01}
    peers = {
        "colossus": lambda t: colossus(t, **extras) and colossus_tinker(Z),
        "hmf": lambda t: H**3 * hmf.MassFunction(**hmf_settings(t, **extras), **grid).dndlnm,
        "pyccl": lambda t: ccl_model(ccl(t, **extras), MASSES.value, 1 / (1 + Z)) / np.log(10),
    }
    return Work(
        name,
        lambda t: pa.MassFunction(ours(t, **extras), "tinker08", mdef="200m").dndlnm(MASSES, Z),
        bare.new_mass_function(ours(**extras), MASSES.value, Z),
        peers,
        references.tinker08(ours(**extras), MASSES.value[SOME], Z),
    )


def new_cosmologies():
    yield new_mass_function("new flat ΛCDM cosmology to Tinker08, 500 masses")
    yield new_mass_function("the same with w0, wa and radiation", **EXTRAS)

    r = np.geomspace(0.1, 200, 200) * u.Mpc
    expected = references.correlation(ours(), r.value[SOME], Z)
    yield Work(
        "new cosmology to ξ, 200 radii",
        lambda t: pa.PowerSpectrum(ours(t)).correlation(r, Z),
        bare.new_correlation(ours(), r.value, Z),
        {"colossus": lambda t: colossus(t).correlationFunction(r.value * H, Z)},
        expected,
    )

    k = 10 ** (-2 + 0.04 * np.arange(100)) * H / u.Mpc
    parts = {"bias_model": "Tinker10", "halo_concentration_model": "Duffy08"}
    parts |= {"hm_logk_min": -2, "hm_logk_max": 2, "hm_dlog10k": 0.04}
    yield Work(
        "new cosmology to the halo model's P(k), 100 points",
        lambda t: pa.HaloModel(ours(t), concentration="duffy08", mdef="200m")(k, Z),
        None,
        {"halomod": lambda t: halomod.DMHaloModel(**hmf_settings(t), **parts).power_auto_matter},
        None,
    )


def warm_calls():
    cosmo = ours()
    spectrum = pa.PowerSpectrum(cosmo)
    k, radii = np.geomspace(1e-3, 100, 1000) / u.Mpc, np.geomspace(0.1, 30, 500) * u.Mpc
    k_h, radii_h = k.value / H, radii.value * H
    power = references.spectrum(cosmo, Z)(k.value[SOME])
    sigma = references.sigmas(cosmo, radii.value[SOME], Z)[0]
    counts = references.tinker08(cosmo, MASSES.value[SOME], Z)
    converged_colossus(cosmo)
    c = concentration.concentration(MASSES_H[SOME], "200c", Z, "ishiyama21")
    # The references changed colossus's current cosmology.
    peer = colossus()

    sides = {"colossus": lambda t: peer.matterPowerSpectrum(k_h, Z + t) / H**3}
    kernel = bare.power(spectrum, k.value, Z)
    yield Work("P(k), 1000 points", lambda t: spectrum(k, Z + t), kernel, sides, power)

    sides = {"colossus": lambda t: peer.sigma(radii_h, Z + t)}
    kernel = bare.sigma(spectrum, radii.value, Z)
    yield Work("σ, 500 points", lambda t: spectrum.sigma(radii, Z + t), kernel, sides, sigma)

    model = pa.MassFunction(cosmo, "tinker08", mdef="200m")
    ccl_cosmo, ccl_model, masses = (
        ccl(),
        pyccl.halos.MassFuncTinker08(mass_def="200m"),
        MASSES.value,
    )
    sides = {
        "colossus": lambda t: colossus_tinker(Z + t),
        "pyccl": lambda t: ccl_model(ccl_cosmo, masses, 1 / (1 + Z + t)) / np.log(10),
    }
    kernel = bare.relation(model, masses, Z)
    yield Work("Tinker08, 500 points", lambda t: model.dndlnm(MASSES, Z + t), kernel, sides, counts)

    relation = pa.Concentration(cosmo, "ishiyama21", mdef="200c")
    sides = {
        "colossus": lambda t: concentration.concentration(MASSES_H, "200c", Z + t, "ishiyama21")
    }
    kernel = bare.relation(relation, masses, Z)
    yield Work("Ishiyama21, 500 points", lambda t: relation(MASSES, Z + t), kernel, sides, c)


def projections():
    colossus()
    x = np.geomspace(0.01, 30, 200)
    R, plain = 100 * x * u.kpc, 100 * x
    shape = {"rho_s": 1e6 * DENSITY, "r_s": 100 * u.kpc}
    nfw, their_nfw = pa.NFWProfile(**shape), profile_nfw.NFWProfile(rhos=1e6, rs=100.0)
    yield Work(
        "NFW Σ, 200 points",
        lambda t: nfw.surface_density(R),
        lambda t: nfw._surface_density(plain),
        {"colossus": lambda t: their_nfw.surfaceDensity(plain)},
        1e8 * references.nfw_surface_density(x[SOME]),
    )

    def theirs(t):
        return profile_einasto.EinastoProfile(rhos=1e6, rs=100.0, alpha=0.18 + t / 50).deltaSigma(
            plain
        )

    yield Work(
        "new Einasto profile to ΔΣ, 200 points",
        lambda t: pa.EinastoProfile(**shape, alpha=0.18 + t / 50).excess_surface_density(R),
        bare.new_einasto(plain),
        {"colossus": theirs},
        1e8 * references.einasto_excess(x[SOME], 0.18),
    )


def distances():
    z = np.linspace(0.01, 10, 10_000)

    def theirs(t):
        return astropy.cosmology.FlatLambdaCDM(100 * H, 0.3 + 0.02 * t, 2.7255, 3.046)

    peer = theirs(0)
    integrals = [quad(peer.inv_efunc, 0, end, epsabs=0, epsrel=1e-13)[0] for end in z[SOME]]
    yield Work(
        "new cosmology with radiation to 10⁴ distances",
        lambda t: ours(t, Tcmb0=2.7255).comoving_distance(z),
        bare.new_distances(ours(Tcmb0=2.7255), z),
        {"astropy": lambda t: theirs(t).comoving_distance(z)},
        peer.hubble_distance.value * np.array(integrals),
    )


def compare(works, quick):
    header("work", "ours", "bare arithmetic", "fastest peer", "ratio", "our error", "peer's error")
    for work in works:
        sides = {"ours": work.ours} | ({"bare": work.bare} if work.bare else {}) | work.peers
        best = best_times(sides, 0.3 if quick else 4)
        peer = min(work.peers, key=best.get)
        errors = [
            "" if work.expected is None else worst(np.asarray(side(0.0))[SOME], work.expected)
            for side in (work.ours, work.peers[peer])
        ]
        row(
            work.name,
            duration(best["ours"]),
            duration(best["bare"]) if work.bare else "",
            f"{peer}, {duration(best[peer])}",
            f"**{times(best[peer] / best['ours'])}**",
            *errors,
        )


def report(quick):
    groups = (new_cosmologies, warm_calls, projections, distances)
    compare((work for group in groups for work in group()), quick)
