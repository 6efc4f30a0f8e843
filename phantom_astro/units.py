"""Units that carry the Hubble parameter h = H0 / (100 km/s/Mpc).

Results never contain h. Input may, wherever a cosmology is at hand to supply its value::

    1e14 * Msun_h       # 1e14 Msun/h
    8 * Mpc_h           # 8 Mpc/h
    0.1 / Mpc_h         # 0.1 h/Mpc

To put h into a result, convert it with astropy's equivalency::

    from astropy.cosmology.units import with_H0

    counts.to(Mpc_h**-3, with_H0(cosmo.H0))     # from 1/Mpc^3 to (h/Mpc)^3

A profile built without a cosmology refuses these units. One from a `Halo` accepts them.
"""

import astropy.units as u
from astropy.cosmology.units import littleh

__all__ = ["Mpc_h", "Msun_h", "kpc_h"]

#: Msun/h
Msun_h = u.Msun / littleh
#: Mpc/h
Mpc_h = u.Mpc / littleh
#: kpc/h
kpc_h = u.kpc / littleh
