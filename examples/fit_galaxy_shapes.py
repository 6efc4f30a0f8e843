"""The mass of Abell 1703 from Subaru's galaxy shapes (Oguri et al. 2012)."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from common import data_argument, save

import phantom_astro as pa

path = data_argument(
    "PATH is the file data/shear_a1703.dat of https://github.com/oguri/wlcluster_tutorial"
)
cosmo, centre = pa.Cosmology(H0=70.2, Om0=0.275), SkyCoord(198.771833, 51.817389, unit="deg")
bins = pa.ShearCatalogue.read(path).profile(centre, np.geomspace(1, 19, 9) * u.arcmin)
fit = pa.LensingFitter.from_table(
    bins, "nfw", z=0.277, z_source=1, cosmo=cosmo, mdef="vir", name="Abell 1703"
).run(seed=1)
print(fit)
chi2 = np.sum((bins["g_x"] / bins["error"]) ** 2)
print(f"The cross shear, which lensing does not cause, has chi2 = {chi2:.1f} in {len(bins)} bins.")
save(fit.plot()[0].figure)
