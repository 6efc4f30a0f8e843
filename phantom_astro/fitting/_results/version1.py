"""Reading what format version 1 stored."""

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


def upgraded(record: Mapping[str, Any], samples: QTable) -> dict[str, Any]:
    """The record in today's form. It had one data set, no evidence and no components."""
    found = dict(record)
    if "data_sets" in found:
        return found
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
