"""The tutorials are short, run, and show what they print."""

import math
import re
import runpy
from decimal import Decimal

import pytest
from PIL import Image

from tests.support import ROOT, data_path

TOOLS = runpy.run_path(str(ROOT / "docs" / "generate.py"))
each_tutorial = pytest.mark.parametrize("page", TOOLS["TUTORIALS"], ids=lambda page: page.stem)

NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"


def noise(line, value):
    """How far another chain may move a value in a line of a fit's output.

    10,000 effective samples give a quantile to 0.015 sigma, and ln Z to 0.02. The limits leave room
    for skewed posteriors, and for sums over a few galaxies.
    """
    if line.startswith("Converged"):
        return float("inf")  # the chain's own length
    if interval := re.search(rf"({NUMBER}) to ({NUMBER})", line.replace("at 20 to 1", "")):
        low, high = map(float, interval.groups())
        # A posterior that spans decades is noisy in proportion to the value.
        return 0.1 * max(high - low, abs(value) * math.log(high / low) if low > 0 else 0)
    if row := re.fullmatch(rf" *{NUMBER} +{NUMBER} +({NUMBER}) +< {NUMBER}", line):
        return 3 * math.sqrt(2) * (float(row[1]) + 0.05)  # two runs of a limit, with its own error
    if "with ln B =" in line:
        return 3 * math.sqrt(2) * 0.15  # a verdict repeats the highest of those rows
    if error := re.search(rf"± ({NUMBER})", line):
        return 0.2 * float(error[1])
    return 0.15


def drift(shown, printed, sampled):
    """The first pair of lines that differ by more than their last digits and sampling noise."""

    def words(line):
        return re.sub(r"-{2,}", "--", re.sub(NUMBER, "#", line)).split()

    def agree(old, new, line):
        digit = max(10.0 ** Decimal(number).as_tuple().exponent for number in (old, new))
        allowed = noise(line, float(old)) if sampled else 0
        return abs(float(old) - float(new)) <= 1.001 * digit + allowed

    for old, new in zip([*shown.splitlines(), ""], [*printed.splitlines(), ""], strict=False):
        pairs = zip(re.findall(NUMBER, old), re.findall(NUMBER, new), strict=True)
        if words(old) != words(new) or not all(agree(*pair, old) for pair in pairs):
            return old, new
    return None if shown.count("\n") == printed.count("\n") else (shown, printed)


@pytest.mark.slow
@each_tutorial
def test_shown_output_is_what_the_code_prints(page, tmp_path):
    text = page.read_text("utf-8")
    sparc = data_path("sparc").resolve() if "SPARC.download" in text or '"data/' in text else None
    outputs, figure = TOOLS["run_tutorial"](page, tmp_path, sparc)
    advice = "if the change is meant, run: python docs/generate.py tutorials"
    sampled = False
    for (_, code, shown), printed in zip(TOOLS["CELL"].findall(text), outputs, strict=True):
        sampled |= bool(re.search(r"\.run\(|fit_(population|relation)\(|constrain\(", code))
        assert drift(shown, printed, sampled) is None, advice
    with Image.open(page.with_suffix(".png")) as stored:
        assert stored.size == figure.size, advice


@each_tutorial
def test_page_is_short_and_complete(page):
    text = page.read_text("utf-8")
    prose = re.sub(r"```.*?```", "", text, flags=re.S)
    assert len(prose.split()) <= 300
    assert len(text.splitlines()) <= 100
    assert any(shown for _, _, shown in TOOLS["CELL"].findall(text))
    assert f"]({page.stem}.png)" in prose
    assert page.with_suffix(".png").stat().st_size < 40_000
    for target in re.findall(r"\]\(([^)#]+)", prose):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize(
    ("old", "new", "sampled", "drifts"),
    [
        ("M200  2.00e+10  1.50e+10 to 2.50e+10", "M200 2.05e+10 1.47e+10 to 2.55e+10", True, False),
        ("M200  2.00e+10  1.50e+10 to 2.50e+10", "M200 2.20e+10 1.50e+10 to 2.50e+10", True, True),
        ("M200  5.30e+08 to 8.94e+09", "M200  5.36e+08 to 9.80e+09", True, False),
        ("log10 J = 18.33 ± 0.09", "log10 J = 18.34 ± 0.10", True, False),
        ("log10 J = 18.33 ± 0.09", "log10 J = 18.38 ± 0.09", True, True),
        ("nfw  -5.63", "nfw  -5.68", True, False),
        ("nfw  -5.63", "nfw  -5.93", True, True),
        ("1.473e-05 1 / Mpc3", "1.474e-05 1 / Mpc3", False, False),
        ("1.473e-05 1 / Mpc3", "1.476e-05 1 / Mpc3", False, True),
        ("53.1 km / s", "53.1 m / s", False, True),
        ("Converged: 52 times", "Converged: 61 times", True, False),
        ("Converged: 52 times", "Converged: 52 times\n\nNote: at a bound", True, True),
    ],
)
def test_drift_is_told_from_noise(old, new, sampled, drifts):
    assert bool(drift(old + "\n", new + "\n", sampled)) == drifts
