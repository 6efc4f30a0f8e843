"""List the public interface. To record an addition: python -m tests.manual.interface"""

import argparse
import inspect
from pathlib import Path

from astropy.table import QTable

import phantom_astro as pa
from phantom_astro._parameter import Parameter
from phantom_astro._registry import Model, Registry
from phantom_astro.cli._parser import build_parser
from phantom_astro.halo._recipe import option_defaults
from phantom_astro.profiles._sum import ProfileSum
from phantom_astro.relations._core_halo import CoreHost
from phantom_astro.relations._subhaloes import SubhaloHost
from phantom_astro.relations._variables import HaloVariables

RECORD = Path(__file__).with_name("interface.txt")
#: Users are handed these and never build them, so only their members are public.
HANDED_OUT = {
    "<models>": Registry,
    "<model>": Model,
    "<sum of profiles>": ProfileSum,
    "<x of a relation>": HaloVariables,
    "<host of a core>": CoreHost,
    "<host of subhaloes>": SubhaloHost,
}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("phantom_astro.")


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def class_lines(name, cls):
    if issubclass(cls, BaseException):
        yield f"{name} is {', '.join(base.__name__ for base in cls.__bases__)}"
        return
    # A constructor that is wholly astropy's changes with its version.
    yield f"{name} is a QTable" if issubclass(cls, QTable) else name + signature(cls)
    yield from member_lines(name, cls)


def member_lines(name, cls):
    owners = [base for base in cls.__mro__ if is_ours(base)]
    members = {key for base in owners for key in (*vars(base), *inspect.get_annotations(base))}
    # The fields that only the package's own declarations set are not for users.
    if cls is pa.ProfileParameter:
        members -= {*vars(Parameter), *inspect.get_annotations(Parameter), "held"}
    # What a profile inherits is listed once, under Profile.
    if cls is not pa.Profile and issubclass(cls, pa.Profile):
        members -= {*dir(pa.Profile), *inspect.get_annotations(pa.Profile)}
    for key in members:
        member = getattr(cls, key, None)
        if key.startswith("_") and key not in ("__call__", "__add__", "__getitem__", "__len__"):
            continue
        if isinstance(member, Registry):
            yield from registry_lines(f"{name}.{key}", member)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        yield f"{name}.{key}{signature(member) if is_method else ''}"


def registry_lines(path, registry):
    for model in filter(lambda model: is_ours(model.formula), registry.values()):
        yield from (f"{path}[{alias!r}] is {model.key}" for alias in model.aliases)
        yield f"{path}[{model.key!r}]"
        options = model.options
        if registry is pa.Profile.models:
            options = option_defaults(model.key, model.formula)
        yield from (f"{path}[{model.key!r}] option {key}={options[key]}" for key in options)


def command_lines(parser):
    for action in parser._actions:
        yield from (f"{parser.prog} {flag}" for flag in action.option_strings if flag[:2] == "--")
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_lines(command)


def current():
    lines = {f"units.{name}" for name in pa.units.__all__}
    lines |= {f"Cosmology.from_name({name!r})" for name in pa.Cosmology.presets}
    lines.update(command_lines(build_parser()))
    for name, cls in HANDED_OUT.items():
        lines.update(member_lines(name, cls))
    for name in pa.__all__:
        thing = getattr(pa, name)
        lines.update(
            class_lines(name, thing) if inspect.isclass(thing) else [name + signature(thing)]
        )
    return lines


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in sorted(current())), encoding="utf-8")
