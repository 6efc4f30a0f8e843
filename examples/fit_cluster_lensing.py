"""The mass of the richest DES Y1 clusters (McClintock et al. 2019), from stacked lensing."""

import astropy.units as u
import numpy as np
from common import data_argument, save

import phantom_astro as pa

folder = data_argument(
    "PATH is a folder with the DES Y1 files full-unblind-v2-mcal-zmix_y1*_l6_z0_*.dat. "
    "There is a copy in https://github.com/hywu/cluster-lensing-cov"
)
stem = f"{folder}/full-unblind-v2-mcal-zmix_y1"
radius, signal = np.loadtxt(f"{stem}subtr_l6_z0_profile.dat", usecols=(0, 1)).T
covariance = np.loadtxt(f"{stem}subtr_l6_z0_dst_cov.dat")
boost_radius, boost, boost_error = np.loadtxt(f"{stem}clust_l6_z0_zpdf_boost.dat").T
unit = u.Msun / u.pc**2

fit = pa.LensingFitter(
    radius * u.Mpc,
    signal * unit,
    covariance=covariance * unit**2,
    z=0.275,
    cosmo=pa.Cosmology(H0=70, Om0=0.3, Ob0=0.05, sigma8=0.8, ns=0.96),
    mdef="200m",
    R_min=0.2 * u.Mpc,
    R_max=16 * u.Mpc,
    boost=(boost_radius * u.Mpc, boost),
    boost_error=boost_error,
    two_halo=True,
    transition="max",
    calibration=pa.Normal(1.021, 0.025),
    offset_model="gamma",
    parameters={
        "miscentred_fraction": pa.Normal(0.25, 0.08),
        "offset": pa.Normal(235 * u.kpc, 55 * u.kpc),
    },
    name="DES Y1, richness above 60",
).run(seed=1)
print(fit)
save(fit.plot()[0].figure)
save(fit.corner()[0, 0].figure, "_corner")
