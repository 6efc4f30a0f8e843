"""Haloes of chosen mass beside the rotation curves of NGC 2403 and UGCA 442, as in the paper.

These are not fits, and leave out the baryons: see the galaxy tutorial for a measurement.
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from common import data_argument, save

import phantom_astro as pa

sparc = pa.SPARC(data_argument("PATH holds SPARC; `phantom-astro download-sparc` fetches it."))
cosmo = pa.Cosmology.from_name("Planck18")

figure, axes = plt.subplots(1, 2, figsize=(10.4, 4.4), layout="constrained")
cases = (("NGC2403", 9.4e11 * u.Msun, 0.1), ("UGCA442", 6e10 * u.Msun, 0.3))
for ax, (name, mass, m22) in zip(axes, cases, strict=True):
    curve = sparc[name]
    cold = pa.Halo(mass, cosmo=cosmo, mdef="vir", concentration="ishiyama21")
    # The paper gives the fuzzy halo the cold one's concentration.
    fuzzy = pa.Halo(mass, cosmo=cosmo.clone(m22=m22), mdef="vir", concentration=cold.concentration)
    r = np.linspace(0, 1.05 * curve.radius[-1], 300)
    for halo, style, label in (
        (cold, "-", "NFW"),
        (fuzzy, "--", f"soliton+NFW, $m_{{22}}$ = {m22}"),
    ):
        ax.plot(r.value, halo.profile().circular_velocity(r).value, style, label=label)
    points = (curve.radius.value, curve.velocity.value, curve.velocity_error.value)
    ax.errorbar(*points, fmt="k.", elinewidth=0.8, label="SPARC")
    title = rf"{name}, $M_\mathrm{{vir}}$ = {mass.to_string(format='latex_inline')}"
    ax.set(title=title, xlabel="radius [kpc]", ylabel="circular velocity [km/s]")
    ax.set(xlim=(0, r[-1].value), ylim=(0, None))
    ax.legend(loc="lower right")
save(figure)
