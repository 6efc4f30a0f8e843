"""The cosmologies of these tests."""

import astropy.units as u

from phantom_astro import Cosmology

PLANCK = Cosmology.from_name("Planck18")
WARM = PLANCK.clone(m_wdm=3 * u.keV)
FUZZY = PLANCK.clone(m22=1)
MIXED = PLANCK.clone(m_wdm=1 * u.keV, f_wdm=0.2)

BACKGROUNDS = {
    "flat": PLANCK,
    "w0wa": Cosmology(H0=72, Om0=0.27, Ob0=0.045, sigma8=0.85, ns=1.0, w0=-0.85, wa=0.2),
    "curved": Cosmology(H0=62, Om0=0.36, Ode0=0.55, Ob0=0.06, sigma8=0.74, ns=0.93),
}
