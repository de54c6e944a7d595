"""--fetch-nav, against a server of the test's own on the loopback address."""

import gzip
import os
import time
from datetime import timedelta
from email.utils import formatdate
from pathlib import Path

import made_up_rinex as made
import pytest
from local_server import SILENCE, serving

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.readers import download
from gnss_huber.readers.inputs import load_inputs

DAILY = gzip.compress(made.navigation())


@pytest.fixture
def mirror(save, monkeypatch):
    monkeypatch.setenv("GNSS_HUBER_CACHE", "cache")
    pair = save(made.observations(3.04)), save(made.observations(3.04, write=made.other_receiver), "base.obs")
    with serving(monkeypatch, DAILY) as server:
        address = f"{server.address}/brdc/"
        server.load = lambda fetch=True, at=address: load_inputs(*pair, [], fetch_nav=fetch, nav_mirror=at)
        yield server


def cached():
    return [path for path in Path("cache").rglob("*") if path.is_file()]


def test_a_day_is_downloaded_once_and_then_cached(mirror):
    assert len(mirror.load().ephemerides.kepler) == len(mirror.load().ephemerides.kepler) == 4
    assert mirror.asked == ["/brdc/2024/072/BRDC00WRD_R_20240720000_01D_MN.rnx.gz"]
    assert [path.read_bytes() for path in cached()] == [DAILY]


def test_nothing_is_downloaded_unless_it_is_asked_for_and_lacking(mirror, save):
    with pytest.raises(GnssHuberError, match="--fetch-nav"):
        mirror.load(fetch=False)
    save(made.navigation(), "brdc.nav")
    mirror.load()
    assert not mirror.asked


def test_a_lacking_system_is_fetched_and_a_failure_then_is_only_a_warning(mirror, save):
    save(made.navigation(made.record("G05")), "gps.nav")
    mirror.answers = [404, 404, DAILY]
    assert "404" in str(mirror.load().warnings[0])
    assert len(mirror.load().ephemerides.glonass) == 1


def test_one_satellite_without_an_orbit_is_reason_enough(mirror, save):
    save(made.navigation(*(made.record(one) for one in made.SATELLITES if one != "G12")), "most.nav")
    assert 12 in mirror.load().ephemerides.kepler["satellite"]


@pytest.mark.parametrize("first", [[404], [403], [410], [DAILY[:-40]] * 3], ids=["404", "403", "410", "damaged"])
def test_the_file_from_streams_serves_until_the_final_one_is_there(mirror, first):
    mirror.answers = [*first, DAILY]
    assert not mirror.load().warnings
    assert mirror.asked[-1] == "/brdc/2024/072/BRDC00WRD_S_20240720000_01D_MN.rnx.gz"


def test_passing_faults_are_tried_again(mirror):
    mirror.answers = [503, DAILY[:-40], DAILY]
    assert not mirror.load().ephemerides.warnings and len(mirror.asked) == 3


@pytest.mark.parametrize(
    ("answer", "says", "attempts"),
    [
        (404, "404", 2),
        (403, "403", 2),
        (500, "500", 6),
        (503, "503", 3),
        ({"Retry-After": "3600"}, "a pause of 3600 s", 1),
        (b"<html>Sign in</html>", "web page", 6),
        (DAILY[:-40], "cut off", 6),
        (gzip.compress(made.navigation(made.record("G05", made.START - timedelta(days=7)))), "no orbits of that", 6),
        ((made.navigation(made.record("G05")), 9000), "cut off after", 6),
        (bytes(20_000), "larger than", 1),
    ],
    ids=["missing", "forbidden", "broken", "busy", "later", "login", "cut", "other day", "plain and short", "endless"],
)
def test_a_bad_answer_is_explained_and_never_cached(mirror, monkeypatch, answer, says, attempts):
    monkeypatch.setattr(download, "MAX_DOWNLOAD_BYTES", 10_000)
    mirror.answers = [answer]
    with pytest.raises(GnssHuberError, match=f"2024-03-12.*{says}"):
        mirror.load()
    assert len(mirror.asked) == attempts and not cached()


@pytest.mark.parametrize("as_date", [False, True])
def test_a_busy_server_gets_the_pause_that_it_asks_for(mirror, monkeypatch, as_date):
    pauses_s = []
    monkeypatch.setattr(download.time, "sleep", pauses_s.append)
    mirror.answers = [{"Retry-After": formatdate(time.time() + 50, usegmt=True) if as_date else "50"}, DAILY]
    assert not mirror.load().warnings and pauses_s == [pytest.approx(45, abs=5)]


def test_a_silent_server_is_given_up(mirror, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_S", 0.05)
    mirror.answers = [SILENCE]
    with pytest.raises(GnssHuberError, match="timed out"):
        mirror.load()


def test_a_damaged_copy_or_one_from_the_day_itself_is_replaced(mirror):
    mirror.load()
    (path,) = cached()
    path.write_bytes(DAILY[:50])
    mirror.load()
    os.utime(path, (made.START.timestamp(),) * 2)
    mirror.load()
    assert len(mirror.asked) == 3 and path.read_bytes() == DAILY


def test_a_mirror_must_be_a_web_address(mirror):
    with pytest.raises(UsageError, match="https://"):
        mirror.load(at="some/folder")


def test_a_cache_that_cannot_be_made_names_its_setting(mirror, save):
    save(b"in the way", "cache")
    with pytest.raises(GnssHuberError, match="GNSS_HUBER_CACHE"):
        mirror.load()
