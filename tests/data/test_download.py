from email.utils import formatdate

import pytest
from astropy.utils.data import conf

from phantom_astro import SPARC, InputError, __version__
from phantom_astro.data._curves import download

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


class Clock:
    """Time that passes only while the download sleeps."""

    START = 1_800_000_000

    def __init__(self):
        self.slept = 0.0

    def sleep(self, seconds):
        self.slept += seconds

    def monotonic(self):
        return self.slept

    def time(self):
        return self.START + self.slept


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(download, "time", clock := Clock())
    return clock


def test_the_client_names_itself_and_its_version(site):
    SPARC.download()
    assert {agent.split()[0] for agent in site.agents} == {f"phantom-astro/{__version__}"}


@pytest.mark.parametrize(
    ("status", "headers"),
    [
        (429, {"Retry-After": "40"}),
        (503, {"Retry-After": formatdate(Clock.START + 40, usegmt=True)}),
        (429, {"X-RateLimit-Reset": str(Clock.START + 40)}),
    ],
)
def test_a_busy_site_is_asked_again_when_it_says(site, clock, status, headers):
    site.refusals[TABLE] = [(status, headers)]
    assert len(SPARC.download()) == 175
    assert (clock.slept, site.requests.count(TABLE)) == (40, 2)


def test_another_site_serves_while_one_is_busy(site, clock):
    site.refusals[f"/first/{NAMES[0]}"] = [(429, {"Retry-After": "40"})]
    assert len(SPARC.download()) == 175
    assert (clock.slept, site.requests) == (0, [f"/first/{NAMES[0]}", f"/second/{NAMES[0]}", TABLE])


@pytest.mark.parametrize(
    ("after", "words", "requests", "slept"),
    [("3600", "left alone for 3600 s", 1, 0), ("5", "429", 3, 10), ("soon", "429", 1, 0)],
)
def test_a_site_that_stays_busy_is_given_up(site, clock, after, words, requests, slept):
    site.refusals[TABLE] = [(429, {"Retry-After": after})] * 9
    with pytest.raises(OSError, match=words):
        SPARC.download()
    assert (site.requests.count(TABLE), clock.slept, cached(site)) == (requests, slept, [])
