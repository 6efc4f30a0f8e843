"""Linear power spectra: the Eisenstein & Hu fits against colossus, and warm and fuzzy matter."""

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
from common import ratio_figure, save, use_colossus

import phantom_astro as pa
from phantom_astro.units import Mpc_h

cosmo = pa.Cosmology.from_name("Planck15")
colossus = use_colossus(cosmo)
k = np.geomspace(1e-4, 100, 4000)
with_h = cu.with_H0(cosmo.H0)
figure, main, ratio = ratio_figure(columns=2)

for key, theirs, colour in [("eh98_full", "eisenstein98", "C0"), ("eh98", "eisenstein98_zb", "C1")]:
    ours = pa.PowerSpectrum(cosmo, key)(k / Mpc_h).to_value(Mpc_h**3, with_h)
    expected = colossus.matterPowerSpectrum(k, model=theirs)
    main[0].loglog(k, expected, color=colour, lw=4, alpha=0.3, label=f"colossus {theirs}")
    main[0].loglog(k, ours, "--", color=colour, label=key)
    ratio[0].plot(k, ours / expected, color=colour)

cold = pa.PowerSpectrum(cosmo)(k / Mpc_h).to_value(Mpc_h**3, with_h)
for label, dark_matter, style in [
    ("cold", {}, "C0-"),
    ("warm, 1 keV", {"m_wdm": 1 * u.keV}, "C1--"),
    ("20% warm, 1 keV", {"m_wdm": 1 * u.keV, "f_wdm": 0.2}, "C4-."),
    ("fuzzy, $m_{22} = 1$", {"m22": 1}, "C3-"),
]:
    power = pa.PowerSpectrum(cosmo.clone(**dark_matter))(k / Mpc_h).to_value(Mpc_h**3, with_h)
    main[1].loglog(k, power, style, lw=1.2, label=label)
    ratio[1].plot(k, power / cold, style, lw=1.2)

main[1].set(xlim=(1e-2, 100), ylim=(1e-10, 1e5))
ratio[0].set_ylabel("ours / colossus")
ratio[0].ticklabel_format(axis="y", useOffset=False)
ratio[1].set_ylabel(r"$P / P_\mathrm{cold}$")
for top, bottom in zip(main, ratio, strict=True):
    top.set_ylabel(r"$P(k)$ [$(\mathrm{Mpc}/h)^3$]")
    top.legend()
    bottom.set_xlabel(r"$k$ [$h/\mathrm{Mpc}$]")
save(figure)
