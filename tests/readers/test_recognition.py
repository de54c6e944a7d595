"""A file is known by its records, never by a word that it happens to hold."""

import subprocess

import hatanaka
import made_up_rinex as made
import pytest

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.readers.files import Kind
from gnss_huber.readers.files.kinds import identify
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_observations

QUOTES = [
    made.labelled("CCRINEXN V1.6.0 UX  CDDIS               03-APR-05 17:31", "PGM / RUN BY / DATE"),
    made.labelled("1.0  COMPACT RINEX FORMAT  CRINEX VERS   / TYPE", "COMMENT"),
    made.labelled("2.11 N: GPS NAV DATA  RINEX VERSION / TYPE", "OBSERVER / AGENCY"),
    made.labelled("END OF HEADER", "COMMENT"),
    made.labelled("Joined at the END OF HEADER", "OBSERVER / AGENCY"),
    made.labelled("TRIMBLE  ANTEX VERSION / SYST  # Raw,a,  $GPGGA,", "COMMENT"),
]


def with_second_line(data, line):
    first, _, rest = data.partition(b"\n")
    return first.rstrip() + b"\n" + line.encode() + rest


@pytest.mark.parametrize("line", QUOTES)
@pytest.mark.parametrize("version", [2.11, 3.04])
def test_words_quoted_in_a_header_change_nothing(save, version, line):
    clean = made.observations(version)
    found = read_observations(save(with_second_line(clean, line)))
    assert made.content(found) == made.content(read_observations(save(clean, "clean.obs"))) and not found.warnings
    orbits = read_navigation(save(with_second_line(made.navigation(version=version), line), "brdc"))
    assert len(orbits.kepler) == (3 if version < 3 else 4) and not orbits.warnings


@pytest.mark.parametrize(
    "text",
    [
        "Each file starts with RINEX VERSION / TYPE\nand has a CRINEX VERS / TYPE line if it is compact.\n",
        "Use the ANTEX VERSION of 2020.\n",
        "TRIMBLE R10 on point 7\n" + "Fine weather. " * 9 + "\0\0\0\0",
        "Everything after END OF HEADER is data.\n",
        "Columns: # Raw, smoothed\n",
    ],
)
def test_a_note_that_speaks_of_a_format_is_only_text(text):
    assert identify(text.encode()) is Kind.TEXT


def test_a_stream_that_names_a_trimble_receiver_is_still_rtcm():
    assert identify(b"\xd3\0\x20\x40\x90\0\x0dTRIMBLE NETR9" + (b"\xd3\x01\x10\x43\x50" + bytes(40)) * 9) is Kind.RTCM


def test_an_expander_that_writes_windows_line_ends_serves(save, monkeypatch):
    clean, run = made.observations(3.04), subprocess.run
    name = save(hatanaka.rnx2crx(clean), "rover.crx")

    def on_windows(*arguments, **options):
        done = run(*arguments, **options)
        done.stdout = done.stdout.replace(b"\n", b"\r\n")
        return done

    monkeypatch.setattr(subprocess, "run", on_windows)
    found = read_observations(name)
    assert made.content(found) == made.content(read_observations(save(clean))) and not found.warnings


def test_a_compact_version_from_the_future_is_called_new(save):
    with pytest.raises(GnssHuberError, match=r"rover\.obs is compact RINEX 9\.1, a version too new"):
        read_observations(save(b"9.1" + hatanaka.rnx2crx(made.observations(3.04))[3:]))
