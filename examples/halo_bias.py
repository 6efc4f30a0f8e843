"""Linear halo bias: cold dark matter against colossus, then warm and fuzzy."""

import warnings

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
mass = np.logspace(8, 15.3, 150)


def from_colossus(model, mdef):
    from colossus.lss.bias import haloBias

    return haloBias(mass, 0.0, mdef, model)


models = ["cole89", "jing98", "sheth01", "seljak04", "pillepich10", "tinker10"]
for model, style in zip(models, ["-", "--", "-.", ":", "--", "-"], strict=True):
    bias = pa.HaloBias(cosmo, model)
    values = bias(mass * Msun_h)
    main[0].loglog(mass, values, style, label=f"{bias.model} ({bias.mdef})")
    ratio[0].semilogx(mass, values / from_colossus(model, bias.mdef), style)

cold = pa.HaloBias(cosmo, "smt01")(mass * Msun_h)
main[1].loglog(mass, cold, "k-", label="smt01, CDM")
for model, particle, label, style in [
    ("wdm", {"m_wdm": 3 * u.keV}, "wdm, 3 keV", "--"),
    ("fdm", {"m22": 1}, "fdm, $m_{22} = 1$", "-."),
]:
    # The warm bias is NaN below the half-mode mass, so its curve ends there.
    values = pa.HaloBias(cosmo.clone(**particle), model)(mass * Msun_h)
    main[1].loglog(mass, values, style, label=label)
    ratio[1].semilogx(mass, values / cold, style)

for axes, lower, name in zip(main, ratio, ["colossus", "CDM"], strict=True):
    axes.set(ylabel="bias at $z = 0$", ylim=(0.4, 15))
    axes.set_yticks([0.5, 1, 2, 5, 10], ["0.5", "1", "2", "5", "10"])
    axes.legend(loc="upper center")
    lower.set(xlabel=r"$M$ [$M_\odot/h$]", ylabel=f"ratio to {name}")
ratio[0].ticklabel_format(axis="y", useOffset=False)
ratio[1].set_ylim(0.9, 1.5)
save(figure)
