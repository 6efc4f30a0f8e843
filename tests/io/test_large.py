"""A table that is read in bulk gives what it gives when it is read line by line."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from phantom_astro.exceptions import FileFormatError
from phantom_astro.io import _files, _text
from phantom_astro.io._table import read_table

VALUES = np.random.default_rng(3).normal(0, 50, (300, 3)).round(3)
ROWS = [" ".join(f"{x:.3f}" for x in row) for row in VALUES]


def csv(*extra):
    return [",".join([*row.split(), *(cell(i) for cell in extra)]) for i, row in enumerate(ROWS)]


FORMS = {
    "spaces": ROWS,
    "commas": csv(),
    "tabs": [row.replace(" ", "\t") for row in ROWS],
    "decimal commas": [row.replace(" ", ";").replace(".", ",") + ";a,b" for row in ROWS],
    "fortran": [" ".join(f"{x:.6E}".replace("E", "D") for x in row) for row in VALUES],
    "names": csv(lambda i: f'"NGC {i}, é"'),
    "long numbers": csv(lambda i: str(5 * 10**18 + i)),
    "gaps": csv(lambda i: "" if i > 150 and i % 7 else "1", lambda i: "NaN" if i % 9 else "2"),
    "trailing separator": csv(lambda i: ""),
    "blank lines": [row + "\n" * (i % 3) for i, row in enumerate(ROWS)],
    "remarks": [row + "\n# 1 2 3\n# so far" * (i % 50 == 9) for i, row in enumerate(ROWS)],
    "named first": [f"s{i} {row}" + "\n#s 1 2 3" * (i == 200) for i, row in enumerate(ROWS)],
    "footer": [*ROWS, "", "Measured by us in 2020"],
}


@pytest.fixture
def both(tmp_path, monkeypatch):
    """What `look` sees in a file when it is read line by line, and in bulk."""

    def outcome(look):
        try:
            return look(read_table(tmp_path / "table"))
        except FileFormatError as error:
            return str(error)

    def read(content, look):
        (tmp_path / "table").write_bytes(content)
        plain = outcome(look)
        with monkeypatch.context() as patch:
            patch.setattr(_files, "BLOCK", 701)
            patch.setattr(_text, "_HEAD", 20)
            return plain, outcome(look)

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("end", "encoding"), [("\n", "utf-8"), ("\r\n", "utf-16"), ("\r", "cp1252")]
)
def test_the_same_table(both, form, end, encoding):
    content = "\n".join(["# ours", *FORMS[form]]).replace("\n", end).encode(encoding)
    plain, bulk = both(content, lambda table: table)
    assert not isinstance(bulk.columns[0], list)
    assert (list(bulk.lines), bulk.width) == (list(plain.lines), plain.width)
    first = int(form == "named first")
    for column in range(plain.width):
        if first <= column < first + 3:
            assert_array_equal(bulk.numbers(column), VALUES[:, column - first])
        else:
            assert list(bulk.columns[column]) == plain.columns[column]
    some = np.array([3, 100, 101, 299])
    assert_array_equal(bulk.take(some).numbers(first), VALUES[some, 0])


@pytest.mark.parametrize(
    "bad",
    [
        *("1 NaN 3", "1 -Inf 3", "1 1e999 3", "1 n/a 3", "1 #DIV/0! 3", "1 2,5 3", "1 1_0 3"),
        *("1 2", "1 2 3 4", "x y z", "1 -2.50 3", "1 0x10 3", "7", "9" * 30_000),
    ],
    ids=lambda text: text[:12],
)
@pytest.mark.parametrize("row", [150, 299])
def test_the_same_message_for_a_bad_row(both, bad, row):
    lines = [line.replace("-", "") for line in ROWS]
    lines[row] = bad
    content = gzip.compress("\n".join(["a b c", "", *lines]).encode())
    plain, bulk = both(content, lambda table: table.numbers(1, "non-negative"))
    assert f"line {row + 3}" in plain
    assert bulk == plain
