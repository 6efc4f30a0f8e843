"""The haloes that the tests of waves share."""

from functools import cache

import astropy.units as u

import phantom_astro as pa

KPC, KMS2, DENSITY = u.kpc, (u.km / u.s) ** 2, u.Msun / u.kpc**3
G = 4.30091727e-6
#: hbar / m in kpc km/s for m22 = 1, and one kpc / (km/s) in Gyr.
ETA, GYR = 19.171524, 0.97779222
NFW = pa.NFWProfile(5e7 * DENSITY, 1 * KPC)


def with_soliton(r_c, m22=5):
    return pa.SolitonNFWComposite(pa.SolitonProfile(r_c=r_c * KPC, m22=m22), NFW)


@cache
def wave(m22=5, amplitudes="fitted", seed=1):
    return pa.WaveHalo(NFW, m22, 10 * KPC, amplitudes, seed)
