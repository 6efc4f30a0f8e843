"""Fuzzy haloes of three masses: a soliton from the core-halo relation, inside an NFW profile."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from common import save

import phantom_astro as pa

cosmo = pa.Cosmology.from_name("Planck18", m22=1)
figure, (left, right) = plt.subplots(1, 2, figsize=(10.4, 4.4), layout="constrained")

for exponent, colour in [(10, "C0"), (12, "C1"), (14, "C3")]:
    halo = pa.Halo(10.0**exponent * u.Msun, cosmo=cosmo, mdef="vir")
    profile = halo.profile("soliton_nfw")
    r = np.geomspace(3 * u.pc, halo.radius, 400).to(u.kpc)
    label = rf"$10^{{{exponent}}}\,M_\odot$, $c = {halo.concentration:.1f}$"
    left.loglog(r, profile.density(r), color=colour, lw=2, label=label)
    left.loglog(r, profile.soliton.density(r), "--", color=colour, lw=1)
    left.loglog(r, profile.nfw.density(r), ":", color=colour, lw=1.2)
    left.plot(profile.r_junction, profile.density(profile.r_junction), "o", color=colour)
    right.loglog(r, profile.circular_velocity(r), color=colour, lw=2)
    right.loglog(r, profile.nfw.circular_velocity(r), ":", color=colour, lw=1.2)

for style, label in [("k--", "soliton"), ("k:", "NFW"), ("ko", "junction")]:
    left.plot([], [], style, lw=1, label=label)
left.set(xlabel="$r$ [kpc]", ylabel=r"$\rho$ [$M_\odot$ kpc$^{-3}$]", ylim=(1e3, 1e14))
left.legend(title=r"$M_\mathrm{vir}$, for $m_{22} = 1$")
right.set(xlabel="$r$ [kpc]", ylabel="circular velocity [km/s]", ylim=(1, 1500))
save(figure)
