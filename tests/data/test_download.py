import pytest
from astropy.utils.data import conf

from phantom_astro import SPARC, InputError

from .server import NAMES

TABLE = f"/second/{NAMES[1]}"


def cached(site):
    return sorted(path.name for path in site.cache.rglob("*") if path.is_file())


def test_download_falls_back_verifies_and_is_found_again(site):
    with pytest.raises(FileNotFoundError, match="phantom-astro download-sparc"):
        SPARC()
    assert len(SPARC.download()) == 175
    assert site.requests == [
        f"/{mirror}/{name}" for name in NAMES for mirror in ("first", "second")
    ]
    assert cached(site) == list(NAMES)
    assert SPARC()["NGC2403"].inclination is not None
    SPARC.download()
    assert len(site.requests) == 4
    SPARC.download(mirror=f"{site.url}/second/", overwrite=True)
    assert site.requests[4:] == [f"/second/{name}" for name in NAMES]


def test_table_1_is_verified_by_its_content(site):
    site.files[TABLE] = b"Another preamble\n" + site.files[TABLE].replace(b"\n", b" \r\n")
    assert len(SPARC.download().table) == 175


@pytest.mark.parametrize("fault", ["absent", "web page", "one digit", "cut short"])
def test_a_failed_download_leaves_nothing(site, fault):
    if fault == "cut short":
        site.cut_after = 20_000
    else:
        changed = site.files[TABLE].replace(b"3.36", b"3.37")
        site.files[TABLE] = {"absent": None, "web page": b"<html>", "one digit": changed}[fault]
    with pytest.raises(OSError, match="could not be downloaded"):
        SPARC.download()
    assert cached(site) == []


def test_a_damaged_copy_is_noticed_and_mended(site):
    (SPARC.download().path / NAMES[0]).write_bytes(b"PK")
    with pytest.raises(FileNotFoundError, match="damaged or incomplete"):
        SPARC()
    assert len(SPARC.download()) == 175


def test_nothing_is_fetched_against_astropys_setting_or_from_a_bad_address(site):
    with conf.set_temp("allow_internet", False), pytest.raises(OSError, match="allow_internet"):
        SPARC.download()
    with pytest.raises(InputError, match="must begin with"):
        SPARC.download(mirror="some folder")
    assert site.requests == []
