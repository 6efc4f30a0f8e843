"""The named cosmologies of the PHANTOM paper: flat LCDM, without radiation."""

from typing import Any

from astropy.cosmology import FLRW

from .._registry import unknown_name
from ..exceptions import _warn

_PLANCK18 = "Planck Collaboration 2020, A&A 641, A6"
_PLANCK15 = "Planck Collaboration 2016, A&A 594, A13"
_PLANCK13 = "Planck Collaboration 2014, A&A 571, A16"
_WMAP9 = "Hinshaw et al. 2013, ApJS 208, 19"
_WMAP7 = "Komatsu et al. 2011, ApJS 192, 18"
_WMAP5 = "Komatsu et al. 2009, ApJS 180, 330"
_WMAP3 = "Spergel et al. 2007, ApJS 170, 377"
_WMAP1 = "Spergel et al. 2003, ApJS 148, 175"

_COLUMNS = ("H0", "Om0", "Ob0", "ns", "sigma8")
PRESETS = {
    "UCHUU": (67.74, 0.3089, 0.0486, 0.9667, 0.8159, "Ishiyama et al. 2021, MNRAS 506, 4210"),
    "Planck18": (67.66, 0.3111, 0.0490, 0.9665, 0.8102, _PLANCK18),
    "Planck18-only": (67.36, 0.3153, 0.0493, 0.9649, 0.8111, _PLANCK18),
    "Planck15": (67.74, 0.3089, 0.0486, 0.9667, 0.8159, _PLANCK15),
    "Planck15-only": (67.81, 0.3080, 0.0484, 0.9677, 0.8149, _PLANCK15),
    "Planck13": (67.77, 0.3071, 0.0483, 0.9611, 0.8288, _PLANCK13),
    "Planck13-only": (67.11, 0.3175, 0.0490, 0.9624, 0.8344, _PLANCK13),
    "WMAP9": (69.32, 0.2865, 0.0463, 0.9608, 0.8200, _WMAP9),
    "WMAP9-only": (69.70, 0.2814, 0.0464, 0.9710, 0.8200, _WMAP9),
    "WMAP9-ml": (69.70, 0.2821, 0.0461, 0.9646, 0.8170, _WMAP9),
    "WMAP7": (70.20, 0.2743, 0.0458, 0.9680, 0.8160, _WMAP7),
    "WMAP7-only": (70.30, 0.2711, 0.0451, 0.9660, 0.8090, _WMAP7),
    "WMAP7-ml": (70.40, 0.2715, 0.0455, 0.9670, 0.8100, _WMAP7),
    "WMAP5": (70.50, 0.2732, 0.0456, 0.9600, 0.8120, _WMAP5),
    "WMAP5-only": (72.40, 0.2495, 0.0432, 0.9610, 0.7870, _WMAP5),
    "WMAP5-ml": (70.20, 0.2769, 0.0459, 0.9620, 0.8170, _WMAP5),
    "WMAP3": (73.50, 0.2342, 0.0413, 0.9510, 0.7420, _WMAP3),
    "WMAP3-ml": (73.20, 0.2370, 0.0414, 0.9540, 0.7560, _WMAP3),
    "WMAP1": (72.00, 0.2700, 0.0463, 0.9900, 0.9000, _WMAP1),
    "WMAP1-ml": (68.00, 0.3136, 0.0497, 0.9700, 0.9000, _WMAP1),
    "illustris": (
        70.40,
        0.2726,
        0.0456,
        0.9630,
        0.809,
        "Vogelsberger et al. 2014, MNRAS 444, 1518",
    ),
    "bolshoi": (70.00, 0.2700, 0.0469, 0.9500, 0.8200, "Klypin et al. 2011, ApJ 740, 102"),
    "Planck-multidark": (67.80, 0.3070, 0.0480, 0.96, 0.829, "Klypin et al. 2016, MNRAS 457, 4340"),
    "millennium": (73.00, 0.2500, 0.0450, 1.0000, 0.9000, "Springel et al. 2005, Nature 435, 629"),
    "EdS": (70.00, 1.0000, 0.0000, 1.0000, 0.8200, "Diemer 2018, ApJS 239, 35"),
}
_NAMES = {name.lower(): name for name in PRESETS} | {
    "multidark-planck": "Planck-multidark",
    "planck-mdark": "Planck-multidark",
    "millenium": "millennium",
}


def preset_arguments(name: str) -> dict[str, Any]:
    """The constructor arguments of a preset."""
    key = _NAMES.get(name.lower()) if isinstance(name, str) else None
    if key is None:
        raise unknown_name("cosmology", name, PRESETS)
    *values, reference = PRESETS[key]
    return dict(zip(_COLUMNS, values, strict=True), name=key, meta={"reference": reference})


def warn_of_double_count(cosmo: FLRW) -> None:
    """Warn if a cosmology with massive neutrinos still has a preset's Om0, which is all matter."""
    found = cosmo.Om0, cosmo.meta.get("reference")
    if any(found == (row[1], row[-1]) for row in PRESETS.values()):
        # 93.14 eV is the mass at which relic neutrinos make up Omega h^2 = 1.
        extra = cosmo._m_nu_total / 93.14 / cosmo.h**2
        _warn(
            f"A preset's Om0 = {cosmo.Om0:g} counts all matter, and m_nu adds {extra:.2g} of "
            f"neutrinos on top. To keep the total, pass Om0={cosmo.Om0 - extra:.5f} too; to keep "
            f"the addition without this warning, pass Om0={cosmo.Om0:g}."
        )
