"""One triaxial cluster, seen along its major axis, obliquely and from the side."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from common import save

import phantom_astro as pa

cosmo = pa.Cosmology.from_name("Planck18")
profile = pa.Halo(1e15 * u.Msun, z=0.3, cosmo=cosmo, concentration=4).profile("nfw")
axis = np.linspace(-3, 3, 200) * u.arcmin

figure, panels = plt.subplots(1, 3, figsize=(12, 3.9), sharey=True, layout="constrained")
for axes, theta in zip(panels, (0, 45, 90), strict=True):
    view = {"theta": theta * u.deg, "phi": 60 * u.deg}
    halo = pa.TriaxialHalo(profile, minor=0.5, intermediate=0.7, conserve_mass=True, **view)
    kappa = pa.Lens(halo, 0.3, 1.0, cosmo).convergence_map(axis[None, :], axis[:, None])
    levels = np.linspace(-1.6, 0.4, 11)
    image = axes.contourf(axis, axis, np.log10(kappa), levels, cmap="cividis", extend="both")
    axes.set(xlabel="X [arcmin]", title=f"{theta}° from the major axis", aspect="equal")
panels[0].set_ylabel("Y [arcmin]")
figure.colorbar(image, ax=panels, label=r"$\log_{10}\kappa$")
save(figure)
