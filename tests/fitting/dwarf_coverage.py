"""How often a dwarf's intervals hold the truth, on mocks with foreground stars and binaries.

Run ``python -m tests.fitting.dwarf_coverage MEMBERS MOCKS``. Half the members are binaries, and
there are as many foreground stars as members. The fits have the default priors.
"""

import sys
import warnings

import astropy.units as u
import numpy as np

import phantom_astro as pa

from .dwarf_mocks import HALF_LIGHT, KM_S, mock_dwarf

CONE = {"distance": 80 * u.kpc, "angle": 0.5 * u.deg, "r_max": 2 * u.kpc}


def ranks(members, seed):
    """The shares of one mock's posterior that lie below the true J and the true M_half."""
    rng = np.random.default_rng([members, seed])
    r_s, r = 10 ** rng.uniform(-0.7, 0.5) * u.kpc, 4 / 3 * HALF_LIGHT
    # The dispersion is from 4 to 10 km/s.
    speed = np.sqrt(3) * 4 * 2.5 ** rng.uniform() * KM_S
    unit = pa.NFWProfile(1 * u.Msun / u.kpc**3, r_s)
    halo = pa.NFWProfile(unit.rho_s * (speed / unit.circular_velocity(r)) ** 2, r_s)
    stars = mock_dwarf(
        rng, halo, members, members, binary_fraction=0.5, beta=rng.uniform(-0.5, 0.4)
    )
    fitter = pa.DispersionFitter(stars, "nfw", foreground=True, binaries=True)
    with warnings.catch_warnings():
        # A short chain fixes a rank well enough, though it does not count as converged.
        warnings.simplefilter("ignore", pa.PhantomWarning)
        fit = fitter.run(seed, progress=False, walkers=64, max_steps=100)
    rows = fit.samples[rng.permutation(len(fit.samples))[:1000]]
    J = pa.NFWProfile(rows["rho_s"], rows["r_s"]).j_factor(**CONE)
    return np.mean(halo.j_factor(**CONE) > J), np.mean(rows["M_half"] < halo.enclosed_mass(r))


def coverage(found):
    """For J and for M_half, the shares of the mocks inside the 68% and the 95% interval."""
    return (np.abs(np.array(found) - 0.5)[..., None] < [0.34, 0.475]).mean(axis=0)


if __name__ == "__main__":
    members, count = map(int, sys.argv[1:])
    found = []
    for seed in range(count):
        found.append(ranks(members, seed))
        if len(found) % 10 == 0 or len(found) == count:
            print(
                len(found),
                coverage(found).round(2).tolist(),
                np.mean(found, 0).round(2),
                flush=True,
            )
