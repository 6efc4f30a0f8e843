import astropy.cosmology as ac
import astropy.units as u

RADIATION = {"Tcmb0": 2.7255, "Neff": 3.046}
NEUTRINOS = {"Tcmb0": 2.7255, "Neff": 3.046, "m_nu": [0, 0.05, 0.3] * u.eV}

# One of each built-in FLRW class, with and without radiation.
ASTROPY = {
    "FlatLambdaCDM": ac.FlatLambdaCDM(70, 0.3),
    "EdS": ac.FlatLambdaCDM(70, 1.0),
    "Planck18": ac.Planck18,
    "open": ac.LambdaCDM(70, 0.3, 0.0),
    "closed": ac.LambdaCDM(65, 0.35, 0.8, **RADIATION),
    # LambdaCDM's elliptic formula is 6% off here, where Ok0 is rounding noise; wCDM integrates.
    "negative Lambda": ac.wCDM(65, 1.1, -0.1),
    "wCDM": ac.wCDM(70, 0.3, 0.6, w0=-0.8),
    "FlatwCDM": ac.FlatwCDM(70, 0.3, w0=-1.3, **NEUTRINOS),
    "w0waCDM": ac.w0waCDM(70, 0.3, 0.75, w0=-0.9, wa=0.3, **NEUTRINOS),
    "Flatw0waCDM": ac.Flatw0waCDM(67, 0.32, w0=-0.75, wa=-0.9),
    "wpwaCDM": ac.wpwaCDM(70, 0.3, 0.65, wp=-0.95, wa=0.2, zp=0.4, **RADIATION),
    "FlatwpwaCDM": ac.FlatwpwaCDM(70, 0.3, wp=-1.05, wa=-0.3, zp=0.6),
    "w0wzCDM": ac.w0wzCDM(70, 0.3, 0.72, w0=-0.9, wz=-0.2),
    "Flatw0wzCDM": ac.Flatw0wzCDM(70, 0.3, w0=-0.9, wz=0.2, **RADIATION),
}
