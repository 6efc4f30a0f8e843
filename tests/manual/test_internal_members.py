"""A layer uses another's private attributes only where that layer's `_api` lists them.

Kernels keep their underscore so that they stay out of the permanent public interface. The lists
say which of them other layers rely on. Names are matched, not types.
"""

import ast
import importlib
from collections import defaultdict
from functools import cache

from tests.support import ROOT

PACKAGE = ROOT / "phantom_astro"


def defined(node):
    """The attributes that a piece of code gives to a class or to an object."""
    if isinstance(node, ast.ClassDef):
        for member in node.body:
            targets = [getattr(member, "target", member), *getattr(member, "targets", ())]
            yield from (
                getattr(each, "id", None) or getattr(each, "name", None) for each in targets
            )
    elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("_set", "update"):
        yield from (keyword.arg for keyword in node.keywords)
    elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
        yield node.attr


@cache
def borrowed():
    """For each private attribute that a layer uses and only others define, those others."""
    owners, used = defaultdict(set), set()
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            for name in defined(node):
                owners[name].add(layer)
            on_another = isinstance(node, ast.Attribute) and getattr(node.value, "id", "") not in (
                "self",
                "cls",
            )
            if on_another and node.attr.startswith("_") and not node.attr.startswith("__"):
                used.add((layer, node.attr))
    # The modules at the package's top are its common base, and wholly internal.
    return {
        name: owners[name]
        for layer, name in used
        if owners[name]
        and layer not in owners[name]
        and not any(o.startswith("_") for o in owners[name])
    }


def listed():
    modules = {
        path.parent.name: f"phantom_astro.{path.parent.name}._api"
        for path in PACKAGE.glob("*/_api.py")
    }
    return {
        layer: set(getattr(importlib.import_module(module), "MEMBERS", "").split())
        for layer, module in modules.items()
    }


def test_what_a_layer_borrows_is_listed_by_its_owner():
    lists = listed()
    unlisted = {k: v for k, v in borrowed().items() if not any(k in lists.get(o, ()) for o in v)}
    assert len(borrowed()) > 20
    assert not unlisted, "use a public name, or add these to MEMBERS in the owner's _api.py"


def test_nothing_is_listed_in_vain():
    idle = [
        (layer, k)
        for layer, names in listed().items()
        for k in names
        if layer not in borrowed().get(k, ())
    ]
    assert not idle
