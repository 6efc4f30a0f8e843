"""From a box of particles to a mass function and a concentration-mass relation, beside models."""

import warnings

import abacus_files
import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from common import data_argument, save

import phantom_astro as pa
from phantom_astro.units import Msun_h, kpc_h

folder = data_argument(
    "PATH is the folder tests/Mini_N64_L32 of https://github.com/abacusorg/abacusutils"
)
# The run's header has H0 and Om0. The rest are those of Planck 2018, whose values these two are.
cosmo = pa.Cosmology(H0=67.36, Om0=0.315192, Ob0=0.0493, sigma8=0.811, ns=0.9649)
positions, side = abacus_files.particles(folder) * kpc_h, abacus_files.BOX * kpc_h
box = pa.Particles(positions, 1.088239739e10 * Msun_h, box_size=side, cosmo=cosmo, z=0)

# Most of the finder's haloes have too few particles for a concentration, which draws a warning.
with warnings.catch_warnings(action="ignore", category=pa.DataWarning):
    haloes = box.haloes(abacus_files.centres(folder) * kpc_h, "200c", r_min=3 * 12.5 * kpc_h)
haloes.sort("M", reverse=True)
resolved = haloes[haloes["status"] == "ok"]
print(resolved[:5])
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

# A mass needs fewer particles than a concentration. Subhaloes do not count.
hosts = haloes[np.isin(haloes["status"], ["ok", "unresolved"])]
edges = np.geomspace(100 * box.masses[0], 3e14 * u.Msun, 7)
count = np.histogram(hosts["M"], edges)[0]
middles = np.sqrt(edges[1:] * edges[:-1])
per_halo = 1 / (box.box_size.to(u.Mpc) ** 3 * np.log(edges[1] / edges[0]))
left.errorbar(middles, count * per_halo, np.sqrt(count) * per_halo, fmt="ko", label="Abacus")
M = np.geomspace(edges[0], edges[-1], 61)
for key in ("tinker08", "despali16"):
    model = pa.MassFunction(cosmo, key, mdef="200c").dndlnm(M, 0).to(u.Mpc**-3)
    left.loglog(M, model, label=key)
    expected = np.trapezoid(model, np.log(M.value)) * box.box_size.to(u.Mpc) ** 3
    print(f"{count.sum()} haloes of over 100 particles; {key} expects {expected:.0f}")
left.set(xlabel=r"$M_{200c}$ [M$_\odot$]", ylabel=r"d$n$/dln$M$ [Mpc$^{-3}$]")

c = resolved["concentration"]
right.errorbar(resolved["M"], c, resolved["concentration_error"], fmt="k.", lw=0.6, label="Abacus")
for key in ("ishiyama21", "diemer19"):
    relation = pa.Concentration(cosmo, key, mdef="200c")
    right.loglog(M, relation(M, 0), label=key)
    ratio = np.median(c / relation(resolved["M"], 0))
    print(f"The median concentration of {len(resolved)} haloes is {ratio:.2f} times {key}")
right.set(xlabel=r"$M_{200c}$ [M$_\odot$]", ylabel=r"$c_{200c}$", ylim=(1, 30))
left.legend()
right.legend()
save(figure)
