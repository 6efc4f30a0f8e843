"""Published subhalo mass functions, and their suppression in warm and fuzzy dark matter.

With psi the subhalo's mass over its host's, each mass function is a power law, or a sum of two,
with a cut-off near the host's own mass:

    dN/dln psi = A psi^-a exp(-b psi^c).

Each suppression is a factor on that, which falls from 1 near the half-mode mass.
"""

import numpy as np

from .._boundary import Floats
from ..exceptions import InputError
from ._subhaloes import SubhaloHost, SubhaloMassFunction
from ._suppression import LOVELL14, SCHIVE16, lovell14_ratio, schive16_ratio

_JIANG16 = "Jiang & van den Bosch 2016, MNRAS 458, 2848"
_LOVELL20 = "Lovell 2020, ApJ 897, 147"


@SubhaloMassFunction.register("jiang16", reference=_JIANG16, at_infall=False, needs_sigma=True)
def jiang16(psi: Floats, host: SubhaloHost) -> Floats:
    """Bound mass at the host's redshift, subhaloes of all orders."""
    fraction = 0.325 * host.dynamical_age**-0.6 - 0.075
    if np.any(old := fraction <= 0):
        mass = np.broadcast_to(host.mass, np.shape(old))[old][0]
        raise InputError(
            f"A host of M = {mass:.3g} Msun is over 11.5 dynamical times old, where 'jiang16' has "
            "no mass left in subhaloes. Use a heavier host, or 'jiang16_infall'."
        )
    if np.any(young := fraction >= 1):
        mass, z = (np.broadcast_to(x, np.shape(young))[young][0] for x in (host.mass, host.z))
        raise InputError(
            f"A host of M = {mass:.3g} Msun at z = {z:g} is so young that 'jiang16' puts more than "
            "its whole mass in subhaloes. Use a lighter host, or 'jiang16_infall'."
        )
    return 0.280 * fraction * psi**-0.86 * np.exp(-50 * psi**4)


@SubhaloMassFunction.register("jiang16_infall", reference=_JIANG16)
def jiang16_infall(psi: Floats, host: SubhaloHost) -> Floats:
    """Mass at infall, subhaloes of all orders."""
    return 0.22 * psi**-0.91 * np.exp(-6 * psi**3)


@SubhaloMassFunction.register("jiang16_infall_direct", reference=_JIANG16)
def jiang16_infall_direct(psi: Floats, host: SubhaloHost) -> Floats:
    """Mass at infall, only subhaloes that fell directly into the main progenitor."""
    return (0.13 * psi**-0.83 + 1.33 * psi**-0.02) * np.exp(-5.67 * psi**1.19)


@SubhaloMassFunction.register("giocoli08", reference="Giocoli et al. 2008, MNRAS 386, 2135")
def giocoli08(psi: Floats, host: SubhaloHost) -> Floats:
    """Mass at infall, subhaloes that fell directly into the main progenitor."""
    x = psi / 0.8
    return 0.21 * x**-0.8 * np.exp(-6.283 * x**3)


@SubhaloMassFunction.register_suppression("lovell20", reference=_LOVELL20, scenario="WDM")
def lovell20(m: Floats, half_mode_mass: Floats) -> Floats:
    """Fitted to subhaloes."""
    return (1 + (4.2 * half_mode_mass / m) ** 2.5) ** -0.2


@SubhaloMassFunction.register_suppression("lovell20_field", reference=_LOVELL20, scenario="WDM")
def lovell20_field(m: Floats, half_mode_mass: Floats) -> Floats:
    """Fitted to field haloes, which subhaloes are until they fall in."""
    return 1 / (1 + (2.3 * half_mode_mass / m) ** 0.8)


@SubhaloMassFunction.register_suppression("lovell14", reference=LOVELL14, scenario="WDM")
def lovell14(m: Floats, half_mode_mass: Floats) -> Floats:
    """Fitted to subhaloes, with two free parameters."""
    return lovell14_ratio(m, half_mode_mass)


@SubhaloMassFunction.register_suppression("lovell14_simple", reference=LOVELL14, scenario="WDM")
def lovell14_simple(m: Floats, half_mode_mass: Floats) -> Floats:
    """Fitted to subhaloes, with one free parameter."""
    return (1 + half_mode_mass / m) ** -1.3


@SubhaloMassFunction.register_suppression("schive16", reference=SCHIVE16, scenario="FDM")
def schive16(m: Floats, m22: Floats) -> Floats:
    """Fitted to field haloes; it leaves out the tidal loss of solitons."""
    return schive16_ratio(m, m22)
