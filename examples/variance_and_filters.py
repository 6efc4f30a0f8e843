"""The rms fluctuation sigma(R) against colossus, and with each of the five filters."""

import numpy as np
from common import ratio_figure, save, use_colossus

import phantom_astro as pa
from phantom_astro.units import Mpc_h

cosmo = pa.Cosmology.from_name("Planck15")
colossus = use_colossus(cosmo)
R = np.geomspace(0.01, 100, 200)
figure, main, ratio = ratio_figure(columns=2)

for key, theirs, colour in [("eh98_full", "eisenstein98", "C0"), ("eh98", "eisenstein98_zb", "C1")]:
    ours = pa.PowerSpectrum(cosmo, key).sigma(R * Mpc_h)
    expected = colossus.sigma(R, ps_args={"model": theirs})
    main[0].loglog(R, expected, color=colour, lw=4, alpha=0.3, label=f"colossus {theirs}")
    main[0].loglog(R, ours, "--", color=colour, label=key)
    # The ripples are those of colossus's interpolation table.
    ratio[0].plot(R, ours / expected, color=colour)

ps = pa.PowerSpectrum(cosmo)
for name, style in zip(ps.filters, ["C0-", "C1--", "C3:", "C4-.", "C5-"], strict=True):
    sigma = ps.sigma(R * Mpc_h, filter=name)
    main[1].loglog(R, sigma, style, label=name)
    ratio[1].plot(R, sigma / ps.sigma(R * Mpc_h), style)

ratio[0].set_ylabel("ours / colossus")
ratio[1].set_ylabel("over top-hat")
for top, bottom in zip(main, ratio, strict=True):
    top.set_ylabel(r"$\sigma(R)$")
    top.legend()
    bottom.set_xlabel(r"filter radius $R$ [$\mathrm{Mpc}/h$]")
save(figure)
