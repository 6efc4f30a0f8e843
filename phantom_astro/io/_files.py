"""Reading a file's bytes: size limits, compression and encodings.

A file is read in blocks, so that the size limit also holds for what a gzip unpacks to. Its encoding
comes from a byte-order mark, or from the pattern of zero bytes in UTF-16. Otherwise it is UTF-8, or
Windows-1252 if that fails.
"""

import codecs
import gzip
import itertools
import os
import re
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TypeAlias

from ..exceptions import FileFormatError, InputError

PathLike: TypeAlias = str | os.PathLike[str]

#: The most that a file which is read whole may hold, after unpacking.
MAX_BYTES = 32_000_000
#: The same for a table, which may be a catalogue.
MAX_TABLE_BYTES = 1_000_000_000
#: How much of a file is read at a time.
BLOCK = 2**18

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def as_path(path: object, name: str = "path") -> Path:
    """A user's path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"{name} must be the path of a file or folder, but got {path!r}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  (Path's version fails on "~lock.csv")


def too_large(source: object, limit: int = MAX_BYTES) -> FileFormatError:
    """The error for a file beyond the size limit."""
    return FileFormatError(
        f"{source} holds more than the limit of {limit / 1e6:g} MB. Check that it is the right "
        "file; if so, load it yourself and pass the arrays."
    )


def read_blocks(path: Path, limit: int) -> Generator[bytes, None, None]:
    """A file's content piece by piece, unpacked if it is gzipped, up to `limit`."""
    if path.is_dir():
        raise FileFormatError(f"{path} is a folder. Name a file in it.")
    if path.stat().st_size > limit:
        raise too_large(path, limit)
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        size = 0  # a pipe reports none
        try:
            while block := stream.read(BLOCK):
                if (size := size + len(block)) > limit:
                    raise too_large(path, limit)
                yield block
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise FileFormatError(f"{path} is a damaged gzip file: {error}.") from error


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped. Never reads much beyond `limit`."""
    return b"".join(read_blocks(path, limit))


def decode(content: bytes, source: object) -> str:
    """Text from bytes in a Unicode encoding or a legacy code page."""
    return "".join(decode_blocks(iter([content]), source))


def decode_blocks(blocks: Iterator[bytes], source: object) -> Iterator[str]:
    """`decode`, piece by piece."""
    first = next(blocks, b"")
    encoding = next((name for mark, name in _MARKS if first.startswith(mark)), None)
    if encoding is None:
        head = first[:400]
        for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
            if 0.7 * len(high_bytes) < high_bytes.count(0) > 0.9 * head.count(0):
                encoding = name
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    for block in itertools.chain([first], blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            if encoding is not None:
                raise FileFormatError(f"{source} is damaged or cut short: {error}.") from error
            # Digits and separators are ASCII in every code page, so no number depends on this.
            block = (decoder.getstate()[0] + block).removeprefix(codecs.BOM_UTF8)
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            text = decoder.decode(block)
        if "\0" in text:
            raise FileFormatError(f"{source} is not a text, ECSV, FITS or VOTable file.")
        yield text.replace("\ufeff", "").removesuffix("\x1a")


def printable(text: object) -> str:
    """One line without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def file_stem(name: str) -> str:
    """A name from a file, made harmless as part of a file name on any system."""
    stem = re.sub(r"[^\w+.-]+", "_", name).strip("._-")
    stem = stem.encode()[:100].decode(errors="ignore") or "unnamed"
    return "_" + stem if _WINDOWS_DEVICES.match(stem) else stem
