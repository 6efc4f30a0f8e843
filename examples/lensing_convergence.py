"""The convergence of a cluster lens: three cold profiles, and a fuzzy core."""

import astropy.units as u
import numpy as np
from common import ratio_figure, save

import phantom_astro as pa
from phantom_astro.units import Msun_h

cold = pa.Cosmology.from_name("Planck18")
R = np.geomspace(0.01, 1000, 300) * u.kpc


def convergence(cosmo, key):
    halo = pa.Halo(1e14 * Msun_h, z=0.3, cosmo=cosmo, mdef="200c", concentration=5)
    profile = halo.profile(key)
    return profile, pa.Lens(profile, z_lens=0.3, z_source=1.0, cosmo=cosmo).convergence(R)


figure, main, ratio = ratio_figure(2)
_, nfw = convergence(cold, "nfw")
composite, fuzzy = convergence(cold.clone(m22=1), "soliton_nfw")
panels = [
    {"Hernquist": convergence(cold, "hernquist")[1], "Einasto": convergence(cold, "einasto")[1]},
    {"soliton + NFW, $m_{22}$ = 1": fuzzy},
]
for top, bottom, curves in zip(main, ratio, panels, strict=True):
    for (label, kappa), style in zip(
        ({"NFW": nfw} | curves).items(), ("-", "--", "-."), strict=False
    ):
        top.loglog(R, kappa, style, label=label)
        bottom.semilogx(R, kappa / nfw, style)
    top.set_ylabel(r"convergence $\kappa$")
    bottom.set(xlabel="projected radius [kpc]", ylabel="ratio to NFW")
main[1].axvline(composite.r_c.value, color="black", linestyle=":", label="core radius")
ratio[1].set_yscale("log")
for axes in main:
    axes.legend()
save(figure)
