"""The manual is true: its code runs, its links resolve and its model tables are current."""

import re
import runpy
import shlex
import subprocess
import sys

import pytest

from tests.support import ROOT, data_path

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """(language, code) of each block that is meant to run."""
    found = re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [(kind, code) for kind, code in found if kind == "python" or code.startswith("phantom-")]


def run(arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path):
    (tmp_path / "data").symlink_to(data_path("."))
    script = "\n".join(code for kind, code in blocks(page) if kind == "python")
    # A process of its own, because a page may register models.
    (tmp_path / "page.py").write_text(script, "utf-8")
    run(["-W", "error::UserWarning", "-W", "error::RuntimeWarning", "page.py"], tmp_path)
    commands = "".join(code for kind, code in blocks(page) if kind == "bash")
    for line in commands.replace("\\\n", " ").splitlines():
        if words := shlex.split(line, comments=True):
            assert words[0] == "phantom-astro"
            run(["-m", "phantom_astro", *words[1:]], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_model_tables(page):
    text = page.read_text("utf-8")
    prose = re.sub(r"```.*?```|`.*?`", "", text, flags=re.S)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
        assert (page.parent / target).exists(), target
    tools = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    current = tools["filled"](text, "models", tools["model_table"])
    assert text == current, "run: python docs/generate.py models"


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_readme_lists_every_page(page):
    assert page.name == "index.md" or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")
