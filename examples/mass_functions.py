"""Halo mass functions: cold dark matter against colossus and hmf, then warm and fuzzy."""

import sys
import warnings

import astropy.cosmology.units as cu
import astropy.units as u
import numpy as np
from common import ratio_figure, save, use_colossus

import phantom_astro as pa
from phantom_astro.units import Mpc_h, Msun_h

# The curves run beyond the masses that some of the fits were calibrated for.
warnings.simplefilter("ignore", pa.CalibrationWarning)

cosmo = pa.Cosmology.from_name("Planck18")
use_colossus(cosmo)
with_h = cu.with_H0(cosmo.H0)
figure, main, ratio = ratio_figure(3)
mass = np.logspace(8, 15.5, 151)


def abundance(cosmo, model, **options):
    dndlnm = pa.MassFunction(cosmo, model, **options).dndlnm(mass * Msun_h)
    return dndlnm.to_value(Mpc_h**-3, with_h)


def draw(column, label, values, reference, style):
    # M dn/dlnM over the mean density takes out the steep trend that hides the differences.
    density = (cosmo.Om0 * cosmo.critical_density0).to_value(Msun_h / Mpc_h**3, with_h)
    main[column].loglog(mass, mass * values / density, style, label=label)
    ratio[column].semilogx(mass, values / reference, style)


def from_colossus(model, mdef):
    from colossus.lss.mass_function import massFunction

    return massFunction(mass, 0.0, mdef=mdef, model=model, q_out="dndlnM")


def from_hmf(model):
    try:
        from hmf import MassFunction
    except ImportError:
        sys.exit("The middle panel compares with hmf: pip install hmf")

    background = {"H0": cosmo.H0, "Om0": cosmo.Om0, "Ob0": cosmo.Ob0, "m_nu": 0 * u.eV}
    grids = {"Mmin": 8, "Mmax": 15.51, "dlog10m": 0.05, "lnk_min": -12, "dlnk": 0.005}
    spectrum = {"sigma_8": cosmo.sigma8, "n": cosmo.ns, "transfer_model": "EH_BAO"}
    return MassFunction(hmf_model=model, cosmo_params=background, **grids, **spectrum).dndlnm


styles = ["-", "--", "-.", ":", "-"]
models = ["press74", "sheth99", "tinker08", "watson13", "despali16"]
for model, style in zip(models, styles, strict=True):
    mdef = pa.MassFunction(cosmo, model).mdef
    draw(0, f"{model} ({mdef})", abundance(cosmo, model), from_colossus(model, mdef), style)

names = {"ps": "PS", "st": "SMT", "warren06": "Warren", "reed07": "Reed07"}
for (model, name), style in zip(names.items(), styles, strict=False):
    draw(1, f"{model} (fof)", abundance(cosmo, model, delta_c=1.686), from_hmf(name), style)

warm, fuzzy = cosmo.clone(m_wdm=3 * u.keV), cosmo.clone(m22=1)
cold = abundance(cosmo, "st")
draw(2, "st, CDM", cold, cold, "k-")
for model, style in zip(["schneider12", "lovell14", "schive16", "du17"], styles, strict=False):
    is_warm = pa.MassFunction.models[model].scenario == "WDM"
    label = f"{model}, " + ("3 keV" if is_warm else "$m_{22} = 1$")
    draw(2, label, abundance(warm if is_warm else fuzzy, model), cold, style)

for axes, lower, name in zip(main, ratio, ["colossus", "hmf", "CDM"], strict=True):
    axes.set(ylabel=r"$(M / \rho_m)\,dn/d\ln M$", ylim=(1e-4, 0.13))
    axes.legend(loc="lower center")
    lower.set(xlabel=r"$M$ [$M_\odot/h$]", ylabel=f"ratio to {name}")
    lower.ticklabel_format(axis="y", useOffset=False)
main[0].set_title("Cold dark matter, $z = 0$; colossus with its default tables", fontsize=10)
main[1].set_title("Cold dark matter, $z = 0$; hmf", fontsize=10)
main[2].set_title("Warm and fuzzy dark matter, $z = 0$", fontsize=10)
save(figure)
