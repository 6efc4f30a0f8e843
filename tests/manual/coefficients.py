"""Change each coefficient of each registered model by 1%, and list those that no test notices.

Run it as ``python -m tests.manual.coefficients [PART_OF_A_FILE_OR_FUNCTION_NAME ...]``. Arguments
that begin with ``tests/`` name the tests to run, which saves time when few models are changed.

All happens in one process. A first run of the tests finds those that reach each function; then
each changed function is swapped in, and only those tests run, until one fails.
"""

import ast
import copy
import inspect
import re
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol
from _pytest.warnings import catch_warnings_for_item

import phantom_astro as pa
from phantom_astro.halo import _parametrisations

from ..support import ROOT

FACTOR = 1.01
#: The most seconds that one coefficient gets of tests which are not named after its model.
BUDGET = 1.0
REGISTRIES = (
    *(pa.PowerSpectrum.models, pa.PowerSpectrum.filters, pa.Cosmology.growth_models),
    *(pa.MassFunction.models, pa.HaloBias.models, pa.Concentration.models),
    *(pa.SubhaloMassFunction.models, pa.CoreHaloRelation.models, pa.Profile.models),
)
#: Modules of formulas that models share.
SHARED = ("relations._multiplicity", "relations._suppression")
#: These only call other codes.
WRAPPERS = ("linear._boltzmann", "linear._files")
#: The arguments of these set a grid or a precision, not the result.
NUMERICAL = {
    *("range", "arange", "linspace", "geomspace", "logspace", "leggauss", "lru_cache", "round"),
    *("bracketed_root", "UniformSpline", "clip", "maximum", "minimum", "solve_ivp", "_note"),
}
#: These hold no coefficient, only ranges, priors, series, grids, first guesses, overall factors.
EXEMPT = re.compile(
    r"_variant|RANGES|MOST_|_HEAVIEST|_limit|_needs_concentration|_halo_mass|_invert_g|tophat"
    r"|_early_growth_rate|heath77|_quick_excess|_matched|junction|_solve|_EDGE|_COULOMB|_TABLE_STEP"
    r"|_hernquist_columns|_NEAR|_transform|_surface_density|PIVOT|_SMALL_|_mass_fraction|_SEPPI$"
    r"|_over_discs|declared|M22|CROSS_SECTION|ANY_LENGTH|_TOLERANCE|_FREE_JUNCTION|mass_with_core"
)
AREAS = ("relations", "linear", "profiles", "cosmology/test_growth.py", "halo")

reached = set()


def literals(node):
    """The numbers in a statement that can be a coefficient."""
    if isinstance(node, ast.Constant):
        if type(node.value) in (int, float) and abs(node.value) not in (0, 0.5, 1, 2, 3, 4):
            yield node
        return
    if isinstance(node, ast.Compare | ast.Raise | ast.JoinedStr | ast.Slice):
        return
    if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in NUMERICAL:
        # Of these calls, only what is clipped or searched may hold a formula.
        yield from (x for a in node.args if isinstance(a, ast.BinOp) for x in literals(a))
        return
    for child in ast.iter_child_nodes(node):
        if child not in getattr(node, "decorator_list", ()):
            yield from literals(child)


class Piece:
    """A function, a method or a table of a module, which can be replaced in place."""

    def __init__(self, module, owner, node):
        self.module, self.owner, self.node = module, owner, node
        self.is_function = isinstance(node, ast.FunctionDef)
        target = None if self.is_function else getattr(node, "target", None) or node.targets[0]
        self.name = node.name if self.is_function else ast.unparse(target)
        self.key = module.__name__, getattr(owner, "__name__", ""), self.name
        self.reads = {x.id for x in ast.walk(node) if isinstance(x, ast.Name)}
        self.reads |= {x.attr for x in ast.walk(node) if isinstance(x, ast.Attribute)}

    def install(self, *prologue):
        """Make the node, as it now is, the one in use."""
        node, space = copy.copy(self.node), {}
        if self.is_function:
            node.decorator_list, node.body = [], [*prologue, *node.body]
        tree = ast.Module([node], [])
        if is_method := self.owner is not self.module:  # super() needs the cell of a class
            tree = ast.parse("class Holder: pass")
            tree.body[0].body = [node]
        code = compile(ast.fix_missing_locations(tree), self.module.__file__, "exec")
        exec(code, vars(self.module), space)
        space = vars(space["Holder"]) if is_method else space
        if not self.is_function:
            for name, value in space.items():
                old = getattr(self.owner, name)
                for holder in (self.owner, *package_modules()):
                    if vars(holder).get(name) is old:
                        setattr(holder, name, value)
            return
        old, new = vars(self.owner)[self.name], space[self.name]
        for wrapper in ("fget", "func", "__func__"):
            old = getattr(old, wrapper, old)
        old = inspect.unwrap(old)
        old.__code__, old.__defaults__ = new.__code__, new.__defaults__
        old.__kwdefaults__ = new.__kwdefaults__


def package_modules():
    return [module for name, module in sys.modules.items() if name.startswith("phantom_astro.")]


def pieces_of(module, owner=None, body=None):
    for node in body or ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(node, ast.ClassDef):
            yield from pieces_of(module, getattr(module, node.name), node.body)
        elif isinstance(node, ast.FunctionDef):
            yield Piece(module, owner or module, node)
        elif isinstance(node, ast.Assign | ast.AnnAssign) and owner is None and node.value:
            yield Piece(module, module, node)


def all_pieces():
    files = {inspect.getsourcefile(inspect.unwrap(function)) for function in formulas()}
    modules = [m for m in package_modules() if getattr(m, "__file__", None) in files]
    modules += [sys.modules[f"phantom_astro.{name}"] for name in SHARED]
    # No registry lists how a halo sets each profile's parameters.
    modules += [m for m in package_modules() if m.__package__ == _parametrisations.__name__]
    modules = {m.__name__: m for m in modules if not m.__name__.endswith(WRAPPERS)}
    return [piece for name in sorted(modules) for piece in pieces_of(modules[name])]


def formulas():
    for registry in REGISTRIES:
        for model in registry.values():
            members = vars(model.formula).values() if inspect.isclass(model.formula) else ()
            yield from filter(inspect.isfunction, (model.formula, *members))


class Mutator:
    """A pytest plugin that takes over the running of the tests."""

    def __init__(self, words):
        self.pieces = all_pieces()
        self.chosen = [p for p in self.pieces if any(x in " ".join(p.key) for x in words or [""])]
        self.tests, self.seconds, self.kills = defaultdict(list), {}, defaultdict(int)
        self.caches = {
            x for m in package_modules() for x in vars(m).values() if hasattr(x, "cache_clear")
        }
        self.missed = self.count = 0

    def passes(self, item):
        for cache in self.caches:
            cache.cache_clear()
        item._initrequest()
        with catch_warnings_for_item(item.config, item.ihook, "runtest", item):
            return not any(report.failed for report in runtestprotocol(item, False, None))

    def survey(self, items):
        functions = [piece for piece in self.pieces if piece.is_function]
        for piece in functions:
            vars(piece.module)["_reached"] = reached
            piece.install(*ast.parse(f"_reached.add({piece.key!r})").body)
        for item in items:
            reached.clear()
            start = time.process_time()
            if not self.passes(item):
                print(f"{item.nodeid} fails as it is.", file=sys.__stdout__, flush=True)
                continue
            self.seconds[item] = time.process_time() - start
            for key in reached:
                self.tests[key].append(item)
        for piece in functions:
            piece.install()

    def dependents(self, piece):
        """The tables that are built from a table, in order, and the functions that read any."""
        names, found = {piece.name}, []
        for other in [] if piece.is_function else self.pieces:
            if other is not piece and other.reads & names and piece.name in vars(other.module):
                names |= set() if other.is_function else {other.name}
                found.append(other)
        return found

    def is_noticed(self, piece, tests, recent):
        def is_own(item):
            return piece.name.strip("_").lower().partition("_")[0] in item.name.lower()

        # First the tests that caught this piece's last changes, then those that are its own.
        def promise(item):
            return (
                -recent.get(item, 0),
                not is_own(item),
                not self.kills[item.function],
                self.seconds[item],
            )

        spent = 0.0
        for item in sorted(tests, key=promise):
            if not self.passes(item):
                recent[item] = self.count
                self.kills[item.function] += 1
                return True
            if not is_own(item) and (spent := spent + self.seconds[item]) > BUDGET:
                break
        return False

    def mutate(self, piece):
        dependents = self.dependents(piece)
        tables = [other for other in dependents if not other.is_function]
        tests = list(dict.fromkeys(t for x in (piece, *dependents) for t in self.tests[x.key]))
        tests = tests or list(self.seconds)  # another layer reads it
        recent = {}
        for literal in list(literals(piece.node)):
            value, self.count = literal.value, self.count + 1
            try:
                literal.value = value * FACTOR
                for changed in (piece, *tables):
                    changed.install()
                noticed = self.is_noticed(piece, tests, recent)
            except TypeError:  # a count, which cannot change by 1%
                noticed = True
            finally:
                literal.value = value
                for changed in (piece, *tables):
                    changed.install()
            if not noticed:
                self.report(piece, literal.lineno, value)

    def mutate_traits(self, model):
        """Some coefficients, such as a filter's mass calibration, are registered as data."""
        for piece in self.chosen:
            if vars(piece.module).get(piece.name) is model.formula and piece.is_function:
                for name, value in model.traits.items():
                    if isinstance(value, float) and value != 1:
                        model.traits[name], self.count = value * FACTOR, self.count + 1
                        if not self.is_noticed(piece, list(self.seconds), {}):
                            self.report(piece, piece.node.lineno, value)
                        model.traits[name] = value

    def report(self, piece, line, value):
        self.missed += 1
        where = Path(piece.module.__file__).relative_to(ROOT)
        print(f"{where}:{line}: {value:g} in {piece.name}", file=sys.__stdout__, flush=True)

    def pytest_runtestloop(self, session):
        self.survey(session.items)
        for piece in self.chosen:
            if not EXEMPT.search(piece.name):
                self.mutate(piece)
        for registry in REGISTRIES:
            for model in registry.values():
                self.mutate_traits(model)
        print(f"{self.missed} of {self.count} changes went unnoticed.", file=sys.__stdout__)
        return True


if __name__ == "__main__":
    named = [word for word in sys.argv[1:] if word.startswith("tests/")]
    tests = [str(ROOT / path) for path in named or (f"tests/{area}" for area in AREAS)]
    words = [word for word in sys.argv[1:] if word not in named]
    skipped = "not (boltzmann or test_tables or saved or user_profiles or relations and contract)"
    options = ["-qs", "--tb=no", "-p", "no:cacheprovider", "-k", skipped]
    sys.exit(pytest.main([*options, *tests], [Mutator(words)]))
