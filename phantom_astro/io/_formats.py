"""The self-describing formats, which astropy reads: FITS, VOTable, ECSV and journal tables.

The format is recognised by the content, and not by the file's name. A file must hold exactly one
table, apart from the header tables of a FITS-LDAC catalogue. A VOTable that declares entities or
points to data elsewhere is refused.
"""

import io
import re
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import astropy.units as u
from astropy.cosmology.units import littleh

from ..exceptions import FileFormatError
from ._files import printable
from ._headings import Heading, parse_heading, with_unit
from ._text import split_lines

if TYPE_CHECKING:
    from astropy.table import Table

FITS_SIGNATURE = b"SIMPLE  ="
FITS_BLOCK = 2880


def format_of(text: str) -> str | None:
    """The name of the format that a text declares, if any."""
    head = text[:20_000].lstrip()
    if head.startswith("<"):
        return "VOTable"
    if re.search(r"^# *%ECSV", head, re.MULTILINE):
        return "ECSV"
    return "MRT" if "Byte-by-byte Description of file" in head else None


def read_described(content: bytes | str, kind: str, source: str) -> "Table":
    """The one table in a file of this `kind`."""
    readers: dict[str, Any] = {"FITS": _fits, "VOTable": _votable, "ECSV": _ecsv, "MRT": _mrt}
    try:
        with warnings.catch_warnings():
            # They concern conformity with the standard; units and values are checked afterwards.
            warnings.simplefilter("ignore")
            tables = readers[kind](content, source)
    except FileFormatError:
        raise
    except Exception as error:  # astropy's readers raise every kind on damaged input
        reason = str(error).strip().partition("\n")[0][:200].rstrip(".")
        raise FileFormatError(
            f"{source} is a damaged or incomplete {kind} file: {reason}."
        ) from error
    if len(tables) != 1:
        names = [str(name) for x in tables[:8] if (name := x.meta.get("EXTNAME"))]
        listed = printable(f" ({', '.join(names)})") * bool(names)
        raise FileFormatError(
            f"{source} holds {len(tables)} tables{listed}, and one is needed. Save the one that "
            "you want to a file of its own, or read it with astropy and pass that Table."
        )
    return tables[0]


def heading_of(column: Any) -> Heading:
    """The name and unit of an astropy column."""
    heading, unit = parse_heading(column.info.name), getattr(column, "unit", None)
    if unit is None or not str(unit):
        return heading
    if isinstance(unit, u.DexUnit) or unit == u.dex:
        unit = getattr(unit, "physical_unit", u.one)
        heading = replace(heading, log="10")
        if unit == u.one:
            return heading
    elif isinstance(unit, u.UnrecognizedUnit | u.FunctionUnitBase):
        return with_unit(replace(heading, unit=None), str(unit))
    if u.hour in unit.bases and u.km not in unit.bases:  # astropy's reading of "Mpc/h"
        unit *= (littleh / u.hour) ** unit.powers[unit.bases.index(u.hour)]
    return Heading(heading.name, unit, log=heading.log)


def _fits(content: bytes, source: str) -> "list[Table]":
    from astropy.io import fits
    from astropy.table import Table, vstack

    with fits.open(io.BytesIO(content), lazy_load_hdus=False) as hdus:
        found = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
        if any(hdu.fileinfo()["datLoc"] + hdu.size > len(content) for hdu in found):
            raise EOFError("it ends before its table does")
        if not found and len(content) % FITS_BLOCK:
            raise EOFError("it ends inside a header")
        # In SExtractor's and THELI's LDAC files, the other tables describe the images. A mosaic
        # has a table of objects for each chip.
        objects = [hdu for hdu in found if hdu.name in ("LDAC_OBJECTS", "OBJECTS")]
        others = {hdu.name for hdu in found} - {"LDAC_OBJECTS", "OBJECTS"}
        is_ldac = objects and others and others <= {"LDAC_IMHEAD", "FIELDS"}
        chosen = objects if is_ldac else found
        tables = [Table.read(hdu, unit_parse_strict="silent").copy() for hdu in chosen]
        return [vstack(tables, join_type="exact")] if is_ldac and len(tables) > 1 else tables


def _votable(text: str, source: str) -> "list[Table]":
    from astropy.io import votable

    if "VOTABLE" not in text[:20_000]:
        raise FileFormatError(f"{source} is XML or a web page, but not a VOTable.")
    if re.search(r"<!ENTITY|STREAM\s[^<>]*href", text):
        raise FileFormatError(
            f"{source} refers to content outside its table, which is never fetched. "
            "Save it with the data inside."
        )
    if any(float(n) > len(text) for n in re.findall(r"nrows\s*=\s*[\"'](\d+)", text)):
        raise FileFormatError(f"{source} declares more rows than it can hold. Is it cut short?")
    # The text is decoded already, so the encoding that it declares no longer applies.
    content = re.sub(r"^\s*(<\?xml.*?\?>)?", '<?xml version="1.0"?>', text, count=1).encode()
    document = votable.parse(io.BytesIO(content), verify="ignore")
    return [table.to_table(use_names_over_ids=True) for table in document.iter_tables()]


def _ecsv(text: str, source: str) -> "list[Table]":
    from astropy.table import Table

    lines = split_lines(text, source)
    start = next(i for i, line in enumerate(lines) if "%ECSV" in line)
    return [Table.read(lines[start:], format="ascii.ecsv")]


def _mrt(text: str, source: str) -> "list[Table]":
    from astropy.table import Table

    return [Table.read(split_lines(text.rstrip(), source), format="ascii.mrt")]
