"""Boson masses at which SPARC has no room for the expected soliton (Bar, Blum & Sun 2022)."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from common import data_argument, save

import phantom_astro as pa

sparc = pa.SPARC(data_argument("PATH holds SPARC; `phantom-astro download-sparc` fetches it."))
m22 = np.geomspace(1e-3, 1e3, 121)

ratios = {}
for name, curve in sparc.items():
    # The soliton-halo relation, with the halo's energy per unit mass taken as Vmax^2 / 2.
    expected = 1.35318e9 * u.Msun * curve.velocity.max() / (100 * u.km / u.s) / m22
    ratios[name] = (pa.soliton_mass_limit(curve, m22) / expected).to_value(u.one)
ranked = np.sort(list(ratios.values()), axis=0)

figure, ax = plt.subplots(figsize=(7.2, 5), layout="constrained")
ax.loglog(m22 * 1e-22, np.transpose(list(ratios.values())), color="0.6", lw=0.4, alpha=0.6)
ax.plot([], [], color="0.6", lw=0.6, label=f"each of {len(ratios)} galaxies")
for rank, colour, label in [(0, "C0", "the tightest"), (9, "C1", "the tenth tightest")]:
    ax.plot(m22 * 1e-22, ranked[rank], color=colour, lw=2, label=label)
    low, high = m22[ranked[rank] < 0.5][[0, -1]]
    print(f"{label} allows under half the expected mass for m22 from {low:.2g} to {high:.2g}")
ax.axhline(1, color="k", ls="--", label="soliton-halo relation")
ax.axhspan(0.5, 2, color="k", alpha=0.08, lw=0, label="within a factor 2")
ax.set(xlabel="boson mass [eV]", ylabel="heaviest allowed soliton / expected soliton")
ax.set(xlim=(1e-25, 1e-19), ylim=(0.03, 30))
ax.legend(loc="lower left")
save(figure)
