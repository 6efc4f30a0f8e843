"""The ``models`` command."""

import importlib
from argparse import Namespace

from .._registry import Model, Registry, unknown_name
from ..cosmology._api import GROWTH_MODELS
from ._output import print_rows

_LAYERS = ("linear", "relations", "profiles")


def models(arguments: Namespace) -> None:
    """List the models whose family or name holds every one of the given words."""
    registries = _registries()
    words = [_plain(word) for word in arguments.words]
    shown = False
    for registry in registries:
        found = [
            model
            for model in registry.values()
            if all(
                word in _plain(" ".join((model.family, model.key, *model.aliases)))
                for word in words
            )
        ]
        if found:
            print(("\n" if shown else "") + registry.family.capitalize())
            rows = [("key", "dark matter", "mass definitions", "calibrated range", "reference")]
            rows += map(_row, found)
            kept = [column for column in zip(*rows, strict=True) if any(column[1:])]
            print_rows(list(zip(*kept, strict=True)), "  ")
            shown = True
    if not shown:
        families, keys = [r.family for r in registries], [key for r in registries for key in r]
        raise unknown_name("family or model", " ".join(arguments.words), families, keys)


def _plain(text: str) -> str:
    return text.lower().replace("-", " ").replace("_", " ")


def _row(model: Model) -> tuple[str, str, str, str, str]:
    return model.key, model.scenario, ", ".join(model.mdefs), model.calibration, model.reference


def _registries() -> list[Registry]:
    """Every registry that a public class carries."""
    found = {GROWTH_MODELS.family: GROWTH_MODELS}
    for layer in _LAYERS:
        module = importlib.import_module(f"..{layer}", __package__)
        for name in module.__all__:
            for value in vars(getattr(module, name)).values():
                if isinstance(value, Registry):
                    found[value.family] = value
    return list(found.values())
