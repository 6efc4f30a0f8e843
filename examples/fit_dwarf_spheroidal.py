"""Fornax's stars: a cusp or a core, and what each means for the annihilation signal."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from common import data_argument, ratio_figure, save

import phantom_astro as pa

stars = pa.StellarVelocities.read(
    data_argument("PATH is Data/Walker_dwarfs/for_justin1_spec.dat of justinread/gravsphere."),
    columns={"ra": 1, "dec": 2, "velocity": 7, "velocity_error": 8},
    units={"ra": "deg", "velocity": "km/s"},
    name="Fornax",
    references=["Walker, Mateo & Olszewski 2009, AJ 137, 3100", "Pace 2025, OJAp 8, 142"],
    centre=SkyCoord(39.9583, -34.4997, unit="deg"),
    distance=142.56 * u.kpc,
    half_light_radius=0.695 * u.kpc,
    proper_motion=[0.381, -0.359] * u.mas / u.yr,
    stellar_mass=3.9e7 * u.Msun,
)

figure, main, residual = ratio_figure(columns=2)
fits = []
for model, axes in zip(("nfw", "burkert"), zip(main, residual, strict=True), strict=True):
    fits.append(
        fit := pa.DispersionFitter(stars, model, self_gravity=True, foreground=True).run(seed=1)
    )
    fit.plot(axes)
    J = fit.profiles.j_factor(stars.distance, 0.5 * u.deg, r_max=2 * u.kpc)
    low, median, high = np.quantile(np.log10(J.value), [0.16, 0.5, 0.84])
    print(f"{fit}\nlog10 J = {median:.2f} ({low:.2f} to {high:.2f})\n")
print(pa.compare_fits(fits)["model", "log_evidence", "log_bayes_factor"])
save(figure)
