"""The linear correlation function against colossus, and by FFTLog against direct integration."""

import numpy as np
from common import ratio_figure, save, use_colossus

import phantom_astro as pa
from phantom_astro.units import Mpc_h

cosmo = pa.Cosmology.from_name("Planck15")
colossus = use_colossus(cosmo)
r = np.geomspace(0.1, 200, 400)
figure, main, ratio = ratio_figure(columns=2)

for key, theirs, colour in [("eh98_full", "eisenstein98", "C0"), ("eh98", "eisenstein98_zb", "C1")]:
    ours = pa.PowerSpectrum(cosmo, key).correlation(r * Mpc_h)
    expected = colossus.correlationFunction(r, ps_args={"model": theirs})
    main[0].loglog(r, abs(expected), color=colour, lw=4, alpha=0.3, label=f"colossus {theirs}")
    main[0].loglog(r, abs(ours), "--", color=colour, label=key)
    # A ratio means nothing where xi passes through zero, near 120 Mpc/h.
    ratio[0].plot(r[r < 110], (ours / expected)[r < 110], color=colour)

ps = pa.PowerSpectrum(cosmo)
fftlog, direct = (ps.correlation(r * Mpc_h, method=method) for method in ("fftlog", "direct"))
main[1].loglog(r, abs(direct), "C0", lw=4, alpha=0.3, label="direct integration")
main[1].loglog(r, abs(fftlog), "C0--", label="FFTLog")
ratio[1].loglog(r, abs(fftlog / direct - 1), "C0", lw=0.8)

ratio[0].set_ylabel("ours / colossus")
ratio[1].set(ylabel=r"|ratio $-$ 1|", ylim=(1e-11, 1e-3))
for top, bottom in zip(main, ratio, strict=True):
    top.set_ylabel(r"$|\xi(r)|$")
    top.legend()
    bottom.set_xlabel(r"$r$ [$\mathrm{Mpc}/h$]")
save(figure)
