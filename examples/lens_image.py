"""An elliptical cluster with two galaxies, on the sky: convergence, shear and critical curves."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from common import save

import phantom_astro as pa

cosmo = pa.Cosmology.from_name("Planck18")
halo = pa.Halo(1.5e15 * u.Msun, z=0.3, cosmo=cosmo, concentration=5).profile("nfw")
galaxy = pa.SersicProfile(1e12 * u.Msun, 10 * u.kpc)
lens = pa.Lens(halo + galaxy, 0.3, 2, cosmo, axis_ratio=0.6, orientation=30 * u.deg)
lens += pa.Lens(galaxy, 0.3, 2, cosmo, position=[-35, 30] * u.arcsec)

wcs = WCS(naxis=2)
wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150, 2]
wcs.wcs.crpix, wcs.wcs.cdelt = [200.5, 200.5], [-0.5 / 3600, 0.5 / 3600]
kappa, gamma1, gamma2 = (
    lens.image(wcs, (400, 400), SkyCoord(150, 2, unit="deg"), quantity).data
    for quantity in ("convergence", "shear_1", "shear_2")
)

figure, axes = plt.subplots(
    figsize=(6.8, 5.4), subplot_kw={"projection": wcs}, layout="constrained"
)
figure.colorbar(axes.imshow(kappa, norm="log", cmap="cividis"), label="convergence")
gamma = gamma1 + 1j * gamma2
axes.contour((1 - kappa) ** 2 - np.abs(gamma) ** 2, [0], colors="white", linewidths=1)
# With north up and east to the left, x and y are the pixel axes.
some = np.arange(12, 400, 25)
sticks = (np.sqrt(gamma * np.abs(gamma)))[np.ix_(some, some)]
headless = {"headwidth": 1, "headlength": 0, "headaxislength": 0, "pivot": "middle"}
axes.quiver(some, some, sticks.real, sticks.imag, color="white", width=0.003, **headless)
axes.set(xlabel="right ascension", ylabel="declination", title="Shear and critical curves")
save(figure)
