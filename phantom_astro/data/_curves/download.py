"""Fetching SPARC into astropy's cache.

Each file is asked of Zenodo, then of SPARC's own site, and is kept only if its checksum is right.
Zenodo asks that a client name itself and its version in the User-Agent, and answers 429 when it has
had too many requests. A site that says when to come back, by Retry-After or X-RateLimit-Reset, is
left alone until then. If no other has the file, we wait up to about a minute and ask again.
"""

import hashlib
import math
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING

from ..._version import __version__
from ...exceptions import InputError
from ...io._api import write_bytes
from .sparc_files import CURVES_ZIP, GALAXY_TABLE

if TYPE_CHECKING:
    from email.message import Message

MIRRORS = ("https://zenodo.org/records/16284118/files", "https://astroweb.case.edu/SPARC")
# SHA-256 of the zip, and of the rows of Table 1; see `_digest`.
_DIGESTS = {
    CURVES_ZIP: "0a80cc90714828cc28b7dd57923576714d209f2490328c087c4a4ad607faf588",
    GALAXY_TABLE: "9df1b0d75998c5d49a8eb110eee264c6f6c5b5562342310cb20c1adc143b1bac",
}
_MAX_DOWNLOAD = 2_000_000
#: Zenodo counts requests by the minute, so a longer wait, in seconds, means a longer block.
_LONGEST_WAIT = 65.0
_TRIES = 3


def cache_folder() -> Path:
    """Where the download is kept."""
    from astropy.config import get_cache_dir

    return Path(get_cache_dir(), "phantom_astro", "sparc")


def downloaded() -> Path:
    """The folder of a sound download, or an error that says how to make one."""
    folder = cache_folder()
    if not all(_is_stored(folder / name) for name in _DIGESTS):
        state = "damaged or incomplete in" if (folder / CURVES_ZIP).exists() else "not in"
        raise FileNotFoundError(
            f"The SPARC data are {state} {folder}. Run 'phantom-astro download-sparc' or "
            "SPARC.download(), or give the path of your own copy (command line: --sparc)."
        )
    return folder


def download(mirror: str | None, overwrite: bool) -> Path:
    """Fetch what is lacking, and return its folder."""
    if mirror is not None and not re.match(r"(https?|file)://", str(mirror)):
        raise InputError(f"mirror must begin with https://, http:// or file://, but is {mirror!r}.")
    folder = cache_folder()
    lacking = [name for name in _DIGESTS if overwrite or not _is_stored(folder / name)]
    # Nothing is written until everything has arrived and been verified.
    due = dict.fromkeys(MIRRORS if mirror is None else (mirror,), -math.inf)
    contents = {name: _fetch(name, due) for name in lacking}
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        write_bytes(folder / name, content, overwrite=True)
    return folder


def _digest(name: str, content: bytes) -> str:
    if name == GALAXY_TABLE:
        # The two sites may differ in the table's preamble, spacing and line ends.
        content = b" ".join(content.rpartition(b"-" * 20)[2].split())
    return hashlib.sha256(content).hexdigest()


def _is_stored(path: Path) -> bool:
    if not path.is_file() or path.stat().st_size > _MAX_DOWNLOAD:
        return False
    return _digest(path.name, path.read_bytes()) == _DIGESTS[path.name]


def _fetch(name: str, due: dict[str, float]) -> bytes:
    """One file. `due` holds, for each mirror, the time before which it must not be asked."""
    import http.client
    import urllib.error

    from astropy.utils.data import conf

    if not conf.allow_internet:
        raise OSError("SPARC was not downloaded, because astropy's allow_internet is False.")
    failures, tries = {}, dict.fromkeys(due, _TRIES)
    deadline = time.monotonic() + _LONGEST_WAIT
    while left := [mirror for mirror in due if tries[mirror]]:
        now = time.monotonic()
        mirror = min(left, key=lambda x: max(due[x], now))
        address, wait = f"{mirror.rstrip('/')}/{name}", due[mirror] - now
        if wait > 0 and due[mirror] > deadline:
            failures[address] = f"it is busy, and asks to be left alone for {wait:.0f} s"
            tries[mirror] = 0
            continue
        time.sleep(max(wait, 0))
        count, tries[mirror] = tries[mirror], 0
        try:
            content = _get(address, conf.remote_timeout)
        except (OSError, ValueError, http.client.HTTPException) as error:
            failures[address] = str(error)
            if isinstance(error, urllib.error.HTTPError):
                error.close()
                if error.code in (429, 503) and (asked := _asked_wait(error.headers)) is not None:
                    due[mirror], tries[mirror] = time.monotonic() + asked, count - 1
            continue
        if _digest(name, content) == _DIGESTS[name]:
            return content
        failures[address] = "the content is not the published one (wrong checksum)"
    reasons = "; ".join(f"{address}: {reason}" for address, reason in failures.items())
    raise OSError(
        f"SPARC could not be downloaded ({reasons}). Try again later, or get "
        f"{' and '.join(_DIGESTS)} another way and give the path of their folder."
    )


def _get(address: str, timeout: float) -> bytes:
    # astropy's download_file can neither bound the size nor verify before it caches.
    import urllib.request

    agent = f"phantom-astro/{__version__} (downloads the SPARC data once)"
    request = urllib.request.Request(address, headers={"User-Agent": agent})
    with urllib.request.urlopen(request, timeout=timeout) as response:
        return bytes(response.read(_MAX_DOWNLOAD))


def _asked_wait(headers: "Message") -> float | None:
    """The seconds until a site wants the next request, if it says (RFC 9110, section 10.2.3)."""
    from email.utils import parsedate_to_datetime

    after, reset = (headers.get(key, "").strip() for key in ("Retry-After", "X-RateLimit-Reset"))
    if re.fullmatch(r"[0-9]{1,12}", after):
        return float(after)
    try:
        moment = parsedate_to_datetime(after).timestamp() if after else int(reset[:12])
    except (ValueError, OverflowError):
        return None
    return max(moment - time.time(), 0.0)
