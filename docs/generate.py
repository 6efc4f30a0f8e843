"""Write the generated parts of the manual.

python docs/generate.py models        the model tables, from the registries
python docs/generate.py validation    the table of differences, from a run of all the tests
python docs/generate.py tutorials     the tutorials' outputs and figures; add names to run only some
python docs/generate.py benchmarks    the tables of speeds; add parts to run only some
"""

import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
from operator import attrgetter
from pathlib import Path

from PIL import Image

import phantom_astro

DOCS = Path(__file__).resolve().parent
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
# A block of code, and the block of text right after it that shows what it prints.
CELL = re.compile(r"^(```python\n(.*?)^```\n)(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


def table(header, rows):
    """A Markdown table, without the columns that are empty in every row."""
    kept = [i for i in range(len(header)) if any(row[i] for row in rows)]
    lines = [header, ["---"] * len(header), *rows]
    escaped = ([re.sub(r"([|*<])", r"\\\1", line[i]) for i in kept] for line in lines)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in escaped)


def model_table(path):
    models = attrgetter(path)(phantom_astro).values()
    models = [m for m in models if m.formula.__module__.startswith("phantom_astro.")]
    scenarios_differ = len({model.scenario for model in models}) > 1
    rows = [
        [
            ", ".join(f"`{name}`" for name in (model.key, *model.aliases)),
            model.summary,
            model.scenario if scenarios_differ else "",
            ", ".join(model.mdefs),
            model.calibration,
            ", ".join(f"`{name}`" for name in model.options),
            model.reference,
        ]
        for model in models
    ]
    header = ["key, aliases", "what", "for", "mass", "calibrated", "options", "reference"]
    return table(header, rows)


def filled(text, kind, make):
    """`text` with what stands between each <!-- kind: name --> and <!-- end --> made anew.

    Where `make(name)` is None, it stays.
    """

    def renewed(found):
        new = make(found[2])
        return found[0] if new is None else f"{found[1]}\n{new}\n{found[3]}"

    return re.sub(rf"(<!-- {kind}: (\S+) -->\n).*?(<!-- end -->)", renewed, text, flags=re.DOTALL)


def rewrite(page, kind, make):
    page.write_text(filled(page.read_text(encoding="utf-8"), kind, make), encoding="utf-8")


def write_models():
    for page in DOCS.glob("*.md"):
        rewrite(page, "models", model_table)


def write_validation():
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        environment = os.environ | {"CI": "true", "PHANTOM_ASTRO_VALIDATION_LOG": str(log)}
        command = [sys.executable, "-m", "pytest", "-q", "-n", "2", "-m", "slow or not slow"]
        subprocess.run(
            [*command, "--ignore=tests/manual"], cwd=DOCS.parent, env=environment, check=True
        )
        write_differences(log)


def write_differences(log):
    worst = {}
    for area, what, source, difference, limit in map(json.loads, log.read_text().splitlines()):
        rows = worst.setdefault(area, {})
        rows[what, source] = max(rows.get((what, source), (0, 0)), (difference, limit))

    def differences(area):
        rows = [
            [what, source, f"{difference:.1e}" if difference else "0", f"{limit:g}"]
            for (what, source), (difference, limit) in worst.pop(area).items()
        ]
        rows.sort(key=lambda row: (row[0].lower(), row[1]))
        return table(["quantity", "compared with", "worst difference", "test's limit"], rows)

    rewrite(DOCS / "validation.md", "validation", differences)
    if worst:
        sys.exit(f"validation.md needs a block for each of: {', '.join(worst)}")


def write_benchmarks(*parts):
    page = DOCS / "performance.md"
    for part in parts or re.findall(
        r"<!-- benchmark: (?!machine)(\S+) -->", page.read_text("utf-8")
    ):
        command = [sys.executable, "-X", "utf8", "-m", "tests.benchmarks", part]
        printed = subprocess.check_output(command, cwd=DOCS.parent, encoding="utf-8")
        machine, _, tables = printed.partition("\nIn full:\n")[0].partition("\n\n")
        rewrite(page, "benchmark", {"machine": f"{machine}.\n", part: f"{tables.strip()}\n"}.get)


def run_tutorial(page, folder, sparc):
    """Run a page in `folder`. Return what each block prints, and a small copy of its figure."""
    blocks = [code for _, code, _ in CELL.findall(page.read_text("utf-8"))]
    script = 'print(end="\\f")\n'.join(blocks)
    # Our copy of SPARC stands in for the download.
    script = script.replace("SPARC.download()", f"SPARC({str(sparc)!r})")
    if '"data/' in script:
        Path(folder, "data").symlink_to(sparc.parent)
    Path(folder, "page.py").write_text(script, "utf-8")
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-W", "error::RuntimeWarning", "page.py"],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1", "COLUMNS": "80", "LINES": "50"},
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{page.name} failed:\n{done.stderr[-4000:]}")
    outputs = [re.sub(r" +$", "", text, flags=re.M) for text in done.stdout.split("\f")]
    with Image.open(Path(folder, f"{page.stem}.png")) as figure:
        return outputs, figure.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)


def with_outputs(text, outputs):
    """`text` with these outputs after its blocks of code."""
    shown = (f"\n```text\n{output}```\n" if output else "" for output in outputs)
    return CELL.sub(lambda cell: cell[1] + next(shown), text)


def write_tutorials(*names):
    sparc = runpy.run_path(str(DOCS.parent / "tests" / "support.py"))["DATA"].resolve() / "sparc"
    for page in [DOCS / "tutorials" / f"{name}.md" for name in names] or TUTORIALS:
        with tempfile.TemporaryDirectory() as folder:
            outputs, figure = run_tutorial(page, folder, sparc)
        page.write_text(with_outputs(page.read_text("utf-8"), outputs), "utf-8")
        figure.save(page.with_suffix(".png"), optimize=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["models"]:
            write_models()
        case ["validation"]:
            write_validation()
        case ["benchmarks", *parts]:
            write_benchmarks(*parts)
        case ["tutorials", *names]:
            write_tutorials(*names)
        case _:
            sys.exit(__doc__)
