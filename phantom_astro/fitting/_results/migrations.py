"""Reading what earlier format versions stored: each step brings a record one version on.

A file is never rewritten: its record is upgraded in memory, and the keys that it lacks show its
version. Version 2 added joint fits, components and the evidence. Its evidence ignored the share of
the prior in which the model can make no halo. Where that matters, the value is too high, and gets a
note that says so. docs/stored-fits.md describes each version.
"""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import QTable

from ...cosmology._api import Cosmology
from ...halo._api import ProfileRecipe
from ...profiles import Profile
from ...relations import CoreHaloRelation

#: Until version 3 only the label of a figure's axis said what kind of data a fit had.
_KINDS = {
    "rotation velocity": "rotation_curve",
    "velocity dispersion": "dispersion",
    "density": "density",
    "excess surface density": "lensing",
    "reduced shear": "lensing",
}
#: How version 2 began the sentences about haloes that its model could not make.
_EXCLUDED = ("The prior gives no weight to haloes", "The priors give only haloes")
_UNPAID = (
    "This evidence was stored by an earlier version, and does not pay for the haloes that the "
    "model cannot make, so it is too high. Run the fit again before you compare it with another."
)


def upgraded(record: Mapping[str, Any], samples: QTable) -> dict[str, Any]:
    """The record in today's form."""
    found = dict(record)
    if "data_sets" not in found:
        found = _from_version_1(found, samples)
    return found if "warnings" in found else _from_version_2(found)


def _from_version_2(found: dict[str, Any]) -> dict[str, Any]:
    """Version 2 had a halo and a fixed cosmology, and left excluded haloes out of its prior."""
    settings, declared = found["settings"], found["settings"]["parameters"]
    warnings = {"convergence": found.pop("problems"), "calibration": found.pop("remarks")}
    excluded = any(s.startswith(_EXCLUDED) for s in [*found["notes"], *warnings["calibration"]])
    unpaid = excluded and found["log_evidence"] is not None
    data_sets = []
    for each in found["data_sets"]:
        own, suffix = settings.get("data", {}).get(each["label"], settings), f"_{each['label']}"
        axis = "" if "likelihood" in own or not each["plot"] else each["plot"]["y_label"]
        names = {name: [name, 1.0] for name in declared}
        names |= {k.removesuffix(suffix): [k, 1.0] for k in declared if k.endswith(suffix)}
        kind = _KINDS.get(axis.removesuffix(" × boost"), "user")
        data_sets.append(each | {"kind": kind, "parameters": names})
    return found | {
        "warnings": warnings,
        "notes": found["notes"] + [_UNPAID] * unpaid,
        "evidence_paid": not unpaid,
        "data_sets": data_sets,
        "priors": {name: entry["prior"] for name, entry in declared.items() if "prior" in entry},
        "labels": {},
        "cosmological": [],
    }


def _from_version_1(found: dict[str, Any], samples: QTable) -> dict[str, Any]:
    """Version 1 had one data set, no evidence and no components."""
    data = {"label": "1", "plot": found.pop("plot"), "errors_fitted": "scatter" in found["free"]}
    data |= {key: found[key] for key in ("name", "n_points", "chi2")}
    columns = {name: name for name in found["profile"]["values"] if name in samples.colnames}
    # A lensing fit kept only masses and concentrations; see `lensing_profiles`.
    kept = None if found["settings"]["fitter"] == "LensingFitter" else columns
    found["profile"] = found["profile"] | {"columns": kept}
    none = {"log_evidence": None, "log_evidence_error": None}
    return found | none | {"components": {}, "data_sets": [data]}


def lensing_profiles(
    settings: Mapping[str, Any], cls: type, cosmo: Cosmology, column: Mapping[str, Any]
) -> Profile:
    """The haloes of a lensing fit, built again from columns of "M" and "concentration"."""
    options = {name: _option(text, cosmo) for name, text in settings["options"].items()}
    recipe = ProfileRecipe.for_fit(cls, cosmo, settings["mdef"], {})
    haloes = recipe.haloes(column["M"], column["concentration"], np.float64(settings["z"]))
    return recipe.build(haloes, options)


def _option(text: str, cosmo: Cosmology) -> Any:
    """An option from its text: a flag, a number in the internal unit, or a core-halo relation."""
    if not text.startswith("<CoreHaloRelation"):
        return ast.literal_eval(text)
    numbers = {name: float(value) for name, value in re.findall(r"(\w+)=([^,>]+)", text)}
    m22 = numbers.pop("m22")
    fuzzy = cosmo if cosmo.m22 else cosmo.clone(m22=m22)
    return CoreHaloRelation(fuzzy, text.split("'")[1], **numbers)
