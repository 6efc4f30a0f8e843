"""The halo model's power spectrum and correlation function in cold, warm and fuzzy dark matter."""

import warnings

import astropy.units as u
import numpy as np
from common import ratio_figure, save

import phantom_astro as pa

# The smallest scales are dominated by haloes lighter than the fits were calibrated on.
warnings.simplefilter("ignore", pa.CalibrationWarning)

cosmo = pa.Cosmology.from_name("Planck18")
cold = pa.HaloModel(cosmo)
others = [
    (pa.HaloModel(cosmo.clone(m_wdm=1 * u.keV)), "WDM, 1 keV", "C1", "-."),
    (pa.HaloModel(cosmo.clone(m22=1)), "FDM, $m_{22} = 1$", "C0", "--"),
]
k, r = np.geomspace(1e-2, 1e4, 150) / u.Mpc, np.geomspace(2e-4, 50, 150) * u.Mpc


def power(model, **term):
    return (k**3 * model(k, **term)).value / (2 * np.pi**2)


def correlation(model, **term):
    return model.correlation(r, **term)


figure, mains, ratios = ratio_figure(2)
for main, ratio, x, statistic in zip(mains, ratios, (k, r), (power, correlation), strict=True):
    total = statistic(cold)
    main.loglog(x, total, color="k", lw=2, label="CDM")
    main.plot(x, statistic(cold, term="one_halo"), color="0.55", lw=1, label="its one-halo term")
    main.plot(x, statistic(cold, term="two_halo"), ":", color="0.3", label="its two-halo term")
    ratio.axhline(1, color="k", lw=1)
    for model, label, colour, style in others:
        values = statistic(model)
        main.plot(x, values, style, color=colour, lw=2, label=label)
        ratio.plot(x, values / total, style, color=colour, lw=2)
    ratio.set(ylabel="over CDM", ylim=(0, 2))

mains[0].set(ylabel=r"$k^3 P(k) / 2\pi^2$", ylim=(1e-3, 3e5))
mains[1].set(ylabel=r"$\xi(r)$", ylim=(1e-2, 1e5))
ratios[0].set_xlabel("$k$ [1/Mpc]")
ratios[1].set_xlabel("$r$ [Mpc]")
mains[0].legend()
save(figure)
