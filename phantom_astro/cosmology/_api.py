"""What the layers above may use of this one, besides its public names."""

from ._background import Background
from ._batch import BACKGROUND, PARTICLE, VARIABLE, varied
from ._core import MASS_ASSUMED, Cosmology, as_cosmology, cosmology_of
from ._growth import GROWTH_MODELS
from ._overdensity import MassDefinition, parse_mdef
from ._rows import MOST_ROWS, RowIndex, batch_axes, in_blocks, over_rows, row_by_row, unless_batch

__all__ = [
    "BACKGROUND",
    "GROWTH_MODELS",
    "MASS_ASSUMED",
    "MOST_ROWS",
    "PARTICLE",
    "VARIABLE",
    "Background",
    "Cosmology",
    "MassDefinition",
    "RowIndex",
    "as_cosmology",
    "batch_axes",
    "cosmology_of",
    "in_blocks",
    "over_rows",
    "parse_mdef",
    "row_by_row",
    "unless_batch",
    "varied",
]

#: The private attributes of this layer's objects that other layers may use.
MEMBERS = """
    _background _cdm _extreme_rows _fields _for_scenario _has_one_scenario _key _m_nu_total
    _m_wdm_kev _need _only _t_cmb _varied _with_last_axis
"""
