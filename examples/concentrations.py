"""Concentration against mass: cold dark matter against colossus, then warm and fuzzy."""

import warnings

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
from common import ratio_figure, save, use_colossus

import phantom_astro as pa
from phantom_astro.units import Msun_h

# The curves run beyond the masses that some of the fits were calibrated for.
warnings.simplefilter("ignore", pa.CalibrationWarning)

cosmo = pa.Cosmology.from_name("Planck18")
use_colossus(cosmo)
figure, main, ratio = ratio_figure(2)
mass = np.logspace(8, 15, 141)


def from_colossus(model):
    from colossus.halo.concentration import concentration

    return concentration(mass, "200c", 0.0, model, range_warning=False)


models = ["bullock01", "dutton14", "klypin16_nu", "ludlow16", "ishiyama21"]
for model, style in zip(models, ["-", "--", "-.", ":", "-"], strict=True):
    c = pa.Concentration(cosmo, model, mdef="200c")(mass * Msun_h)
    main[0].semilogx(mass, c, style, label=model)
    ratio[0].semilogx(mass, c / from_colossus(model), style)

warm, fuzzy = cosmo.clone(m_wdm=3 * u.keV), cosmo.clone(m22=1)
cold = pa.Concentration(cosmo, "ishiyama21")(mass * Msun_h)
main[1].loglog(mass, cold, "k-", label="ishiyama21, CDM")
for universe, model, label, style in [
    (warm, "schneider12", "3 keV", "-"),
    (fuzzy, "laroche22", "$m_{22} = 1$", "--"),
    (fuzzy, "dentler22", "$m_{22} = 1$", "-."),
]:
    c = pa.Concentration(universe, model)(mass * Msun_h)
    main[1].loglog(mass, c, style, label=f"{model}, {label}")
    ratio[1].semilogx(mass, c / cold, style)
for universe, colour, label in [(warm, "C0", "half-mode masses"), (fuzzy, "C1", None)]:
    half_mode = pa.PowerSpectrum(universe).half_mode_mass.to_value(Msun_h, cu.with_H0(cosmo.H0))
    main[1].axvline(half_mode, color=colour, linestyle=":", linewidth=1, label=label)

for axes, lower, name in zip(main, ratio, ["colossus", "CDM"], strict=True):
    axes.set_ylabel(r"$c_\mathrm{200c}$ at $z = 0$")
    axes.legend()
    lower.set(xlabel=r"$M_\mathrm{200c}$ [$M_\odot/h$]", ylabel=f"ratio to {name}")
ratio[0].ticklabel_format(axis="y", useOffset=False)
save(figure)
