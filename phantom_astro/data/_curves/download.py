"""Fetching SPARC into astropy's cache."""

import hashlib
import re
from pathlib import Path

from ...exceptions import InputError
from ...io._api import write_bytes
from .sparc_files import CURVES_ZIP, GALAXY_TABLE

MIRRORS = ("https://zenodo.org/records/16284118/files", "https://astroweb.case.edu/SPARC")
# SHA-256 of the zip, and of the rows of Table 1; see `_digest`.
_DIGESTS = {
    CURVES_ZIP: "0a80cc90714828cc28b7dd57923576714d209f2490328c087c4a4ad607faf588",
    GALAXY_TABLE: "9df1b0d75998c5d49a8eb110eee264c6f6c5b5562342310cb20c1adc143b1bac",
}
_MAX_DOWNLOAD = 2_000_000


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
    contents = {name: _fetch(name, MIRRORS if mirror is None else (mirror,)) for name in lacking}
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


def _fetch(name: str, mirrors: tuple[str, ...]) -> bytes:
    # astropy's download_file can neither bound the size nor verify before it caches.
    import http.client
    import urllib.error
    import urllib.request

    from astropy.utils.data import conf

    if not conf.allow_internet:
        raise OSError("SPARC was not downloaded, because astropy's allow_internet is False.")
    failures = []
    for mirror in mirrors:
        address = f"{mirror.rstrip('/')}/{name}"
        try:
            request = urllib.request.Request(address, headers={"User-Agent": "phantom-astro"})
            with urllib.request.urlopen(request, timeout=conf.remote_timeout) as response:
                content = response.read(_MAX_DOWNLOAD)
        except (OSError, ValueError, http.client.HTTPException) as error:
            if isinstance(error, urllib.error.HTTPError):
                error.close()
            failures.append(f"{address}: {error}")
            continue
        if _digest(name, content) == _DIGESTS[name]:
            return content
        failures.append(f"{address}: the content is not the published one (wrong checksum)")
    raise OSError(
        f"SPARC could not be downloaded ({'; '.join(failures)}). Try again later, or get "
        f"{' and '.join(_DIGESTS)} another way and give the path of their folder."
    )
