"""What a user names, what lies beside it, and what is said of a file that cannot serve."""

import gzip
import hashlib
import os
import random
from datetime import timedelta
from pathlib import Path

import made_up_rinex as made
import platformdirs.macos
import platformdirs.unix
import platformdirs.windows
import pytest
from made_up_rinex import content

from gnss_huber.core.errors import GnssHuberError, UsageError
from gnss_huber.readers.files import packing, paths, read_document, read_text
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.readers.receiver import read_observations

ROVER, BASE = made.observations(3.04), made.observations(3.04, write=made.other_receiver, marker="BASE")
ORBITS = made.navigation()
SP3 = b"#dP2024  3 12  9  0  0.00000000\nEOF\n"
NOISE = random.Random(1).randbytes(20_000)


def used(inputs):
    return {Path(file.path).as_posix(): file.role for file in inputs.files}


def test_navigation_is_found_by_content_among_other_things(save):
    clutter = {
        "a.sp3": SP3,
        "out/summary.json": b"{}",
        "photo.jpg": b"\xff\xd8\xff" + NOISE,
        "x.nav": b"",
        "log": NOISE,
    }
    for name, data in (clutter | {"broken.gz": b"\x1f\x8b" + NOISE, "orbits.dat": gzip.compress(ORBITS)}).items():
        save(data, f"base/{name}")
    inputs = load_inputs(save(ROVER), save(BASE, "base/b.txt"), [])
    assert used(inputs) == {"rover.obs": "rover", "base/b.txt": "base", "base/orbits.dat": "navigation"}
    assert (len(inputs.ephemerides.kepler), inputs.precise, inputs.warnings) == (4, (), ())
    assert (inputs.files[0].size, inputs.files[0].sha256) == (len(ROVER), hashlib.sha256(ROVER).hexdigest())


@pytest.mark.parametrize(
    "base",
    [
        made.zipped({"b.24o": BASE, "b.24p": ORBITS, "igs.sp3": SP3}),
        gzip.compress(made.tarred({"n/b.Z": made.lzw_packed(ORBITS), "o/b.gz": gzip.compress(BASE)})),
        BASE + ORBITS,
    ],
    ids=["zip", "tar", "joined"],
)
def test_navigation_is_found_in_a_receivers_archive(save, base):
    inputs = load_inputs(save(ROVER), save(base, "order"), [])
    assert len(inputs.ephemerides.kepler) == 4 and len(inputs.base.time_ns) == 8 and not inputs.precise


def test_of_many_days_only_the_sessions_is_used(save):
    for day in range(-20, 20):
        save(made.navigation(made.record("G05", made.START + timedelta(days=7 * day))), f"{day}.nav")
    assert list(used(load_inputs(save(ROVER), save(BASE, "base.obs"), []))) == ["rover.obs", "base.obs", "0.nav"]


def test_named_navigation_replaces_what_lies_beside_and_sp3_does_not(save):
    pair = save(ROVER), save(BASE, "base.obs")
    save(ORBITS, "beside.nav")
    assert "beside.nav" not in used(load_inputs(*pair, [save(ORBITS, "nav/named.nav")]))
    inputs = load_inputs(*pair, [save(gzip.compress(SP3), "nav/igs.gz")])
    assert "beside.nav" in used(inputs) and [data for _, data in inputs.precise] == [SP3]
    assert not load_inputs(*pair, ["nav"]).precise


def test_files_that_look_like_orbits_and_are_not_used_are_explained(save):
    save(b"<html>", "brdc0720.24n.gz"), save(SP3, "igs.sp3")
    with pytest.raises(GnssHuberError, match=r"24n\.gz is a web page.*\n.*igs\.sp3.*only when named"):
        load_inputs(save(ROVER), save(BASE, "base.obs"), [])


def test_missing_navigation_names_the_day_the_systems_and_the_source(save):
    with pytest.raises(
        GnssHuberError, match=r"2024-03-12 \(GPS, GLONASS and Galileo\).*--fetch-nav.*2024/072/BRDC00WRD"
    ):
        load_inputs(save(ROVER), save(BASE, "base.obs"), [])


@pytest.mark.parametrize(
    "spec", ["day [1]", "day [1]/*", "day [1]/?.obs", "*/*.obs", ".", ["day [1]/b.obs", "*/a.obs"]]
)
def test_a_folder_or_pattern_stands_for_its_observation_files(save, spec):
    save(made.observations(3.04, epochs=range(3, 8)), "day [1]/a.obs")
    save(made.observations(3.04, epochs=range(3)), "day [1]/b.obs")
    save(ORBITS, "day [1]/c.nav")
    save(NOISE, "day [1]/raw.bin")
    found = read_observations(spec)
    assert content(found) == content(read_observations(save(ROVER))) and not found.warnings


def test_a_path_that_exists_is_no_pattern(save):
    save(BASE, "a1.obs")
    assert read_observations(save(ROVER, "a[1].obs")).setups[0].marker == "P1"


def test_where_parts_overlap_the_flags_of_a_later_start_are_no_slips(save):
    def restarted(epoch, one, name):
        return f"{made.value(epoch, one, name):14.3f}{int(epoch == 3)}7"

    parts = [save(made.observations(3.04, epochs=range(3, 8), write=restarted), "a"), save(made.parts(3.04)[:6], "b")]
    assert content(read_observations(parts)) == content(read_observations(save(ROVER)))


def test_a_file_for_each_system_makes_one_receiver(save):
    parts = [save(made.observations(3.04, satellites=[one]), one) for one in made.SATELLITES]
    assert content(read_observations(parts)) == content(read_observations(save(ROVER)))


def test_a_later_file_with_another_marker_or_height_begins_a_setup(save):
    for index, facts in enumerate([{}, {}, {"height_m": 2}, {"height_m": 2, "marker": "P2"}]):
        save(made.observations(3.04, epochs=[2 * index, 2 * index + 1], **facts), f"{9 - index}.obs")
    setups = [(one.first_epoch, one.marker, one.offset_enu_m[2]) for one in read_observations(".").setups]
    assert setups == [(0, "P1", 1.5), (4, "P1", 2), (6, "P2", 2)]


def test_a_failed_part_is_left_out_with_a_warning(save):
    save(ROVER, "a.obs"), save(b"<html>", "b.obs"), save(ROVER[:300], "c.obs")
    assert sorted(one.file for one in read_observations("*.obs").warnings) == ["b.obs", "c.obs"]


def test_a_folder_of_both_receivers_serves_only_when_the_other_is_named(save):
    save(ROVER), save(BASE, "base.obs"), save(ORBITS, "brdc.nav")
    assert load_inputs(".", "base.obs", []).rover.setups[0].marker == "P1"
    with pytest.raises(GnssHuberError, match=r"(?s)different receivers.*marker BASE.*marker P1"):
        load_inputs(".", ".", [])


@pytest.mark.parametrize("copy", [ROVER, gzip.compress(ROVER), made.observations(2.11, epochs=[2, 3], marker="B")])
def test_the_same_data_twice_is_refused_under_any_name(save, copy):
    with pytest.raises(GnssHuberError, match="same data"):
        load_inputs(save(ROVER), save(copy, "base.obs"), [save(ORBITS, "brdc.nav")])


HOPELESS = {
    "empty": (b"", "empty"),
    "blank": (b"\xef\xbb\xbf\r\n \n", "empty"),
    "zeros": (bytes(5000), "empty"),
    "empty gz": (gzip.compress(b""), "empty"),
    "empty zip": (made.zipped({}), "empty"),
    "header alone": (made.parts(3.04)[0].encode(), "no epoch"),
    "cut header": (ROVER[:400], "cut off inside its header"),
    "no header": (ROVER[1500:], "without the first lines"),
    "no types": (ROVER.replace(b"SYS / # / OBS TYPES", b"COMMENT"), "OBS TYPES"),
    "SBAS alone": (made.observations(3.04, satellites=["S31"]), "SBAS is not used"),
    "navigation": (ORBITS, "navigation file.*order"),
    "weather": (made.navigation(kind="METEOROLOGICAL DATA"), "weather"),
    "sp3": (SP3, "SP3"),
    "login page": (b"\n<!DOCTYPE html><p>Sign in", "web page"),
    "packed error page": (gzip.compress(b'<?xml version="1.0"?><Error/>'), "web page"),
    "pointer": (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    "7z": (b"7z\xbc\xaf\x27\x1c" + NOISE, "Unpack it first"),
    "stump of a gz": (gzip.compress(ROVER)[:20], "cut off"),
    "ubx amid NMEA": (
        b"12,*4F\r\n" + (b"$GNGGA,1,2\r\n\xb5\x62\x02\x15" + NOISE[:99]) * 9,
        "u-blox.*none of its messages is whole",
    ),
    "sbf": ((b"$@\x11\x22\xbb\x2f" + NOISE[:99]) * 9, "Septentrio.*none of its messages is whole"),
    "novatel": ((b"\xaa\x44\x12\x1c" + NOISE[:99]) * 9, "convbin -r nov"),
    "rtcm": ((NOISE[:99] + b"\xd3\x01\x10\x43\x50") * 9, "RTCM.*none of its messages is whole"),
    "javad": (b"JP055RLOGF JPS" + NOISE, "convbin -r javad"),
    "trimble": (b"\0\0\0\x0d" + NOISE, "Trimble"),
    "android": (b"# \n# Header Description:\n# Raw,utcTimeMillis,TimeNanos\n", "Android"),
    "nmea": (b"$GPGGA,100000.00,3600.0,N\r\n" * 5, "NMEA"),
    "unknown log": (NOISE, "raw log.*convbin"),
    "zip of a log": (made.zipped({"note": b"Hi", "a.gps": b"\xaa\x44\x12\x1c" * 9}), "a.gps.*convbin"),
}


@pytest.mark.parametrize("name", HOPELESS)
def test_a_hopeless_file_is_refused_by_name_and_cause(save, name):
    data, says = HOPELESS[name]
    with pytest.raises(GnssHuberError, match=rf"(?s)^base\.obs.*{says}"):
        load_inputs(save(ROVER), save(data, "base.obs"), [])


def test_observations_named_as_navigation_are_refused(save):
    with pytest.raises(GnssHuberError, match="observation file, but RINEX navigation data is needed"):
        load_inputs(save(ROVER), save(BASE, "base.obs"), ["base.obs"])


@pytest.mark.parametrize(("spec", "says"), [("rovr.obs", r"Did you mean rover\.obs"), ("*.24o", "No file matches")])
def test_a_wrong_name_is_wrong_usage(save, spec, says):
    save(ROVER)
    with pytest.raises(UsageError, match=says):
        read_observations(spec)


def test_nesting_is_read_up_to_the_limit_and_no_further(save):
    data = ROVER
    for _ in range(packing.MAX_LAYERS):
        data = made.zipped({"inner": data})
    assert len(read_observations(save(data)).time_ns) == 8
    with pytest.raises(GnssHuberError, match="nested more than"):
        read_observations(save(gzip.compress(data)))


@pytest.mark.parametrize("pack", [gzip.compress, made.lzw_packed, lambda data: made.zipped({"a": data})])
def test_a_file_that_swells_beyond_reason_is_refused(save, monkeypatch, pack):
    """The noise at the end brings the whole file's ratio under the limit, but unpacking must not get that far."""
    monkeypatch.setattr(packing, "RATIO_FREE_BYTES", 10**5)
    monkeypatch.setattr(packing, "_CHUNK_BYTES", 10**4)
    with pytest.raises(GnssHuberError, match="times its size"):
        read_observations(save(pack(ROVER + b" " * 3 * 10**7 + random.Random(2).randbytes(10**6))))


@pytest.mark.parametrize(("limit", "says"), [("MAX_UNPACKED_BYTES", "GB"), ("MAX_MEMBERS", "files")])
def test_size_and_member_limits_are_kept(save, monkeypatch, limit, says):
    monkeypatch.setattr(packing, limit, 1)
    with pytest.raises(GnssHuberError, match=f"{says}, which is past the limit"):
        read_observations(save(made.tarred({"note": b"Hi", "a": ROVER})))


@pytest.mark.parametrize("pack", [made.zipped, made.tarred])
def test_members_are_read_without_being_written(save, tmp_path, pack):
    name = save(pack({"../outside.obs": ROVER}), "in/side/archive")
    before = set(tmp_path.rglob("*"))
    assert len(read_observations(name).time_ns) == 8
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_is_read_as_editors_save_it(save, encoding):
    data = 'name = "Côte"\r\n\tx = 1\r\n'.encode(encoding)
    assert read_text(save(data)) == 'name = "Côte"\n\tx = 1\n'
    assert read_document(save(gzip.compress(data))).endswith(b'te"\n\tx = 1\n')


@pytest.mark.parametrize(
    ("system", "xdg", "cache", "data"),
    [
        (platformdirs.unix.Unix, False, ".cache", ".local/share"),
        (platformdirs.unix.Unix, True, "c", "d"),
        (platformdirs.macos.MacOS, False, "Library/Caches", "Library/Application Support"),
        (platformdirs.macos.MacOS, True, "c", "d"),
        (platformdirs.windows.Windows, True, "CSIDL_LOCAL_APPDATA", "CSIDL_APPDATA"),
    ],
)
def test_the_users_folders_are_where_the_releases_had_them(tmp_path, monkeypatch, system, xdg, cache, data):
    if os.name == "nt" and system is not platformdirs.windows.Windows:
        pytest.skip("Windows has no POSIX paths")
    for variable in "GNSS_HUBER_CACHE", "GNSS_HUBER_DATA":
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "c") * xdg)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "d") * xdg)
    monkeypatch.setattr(platformdirs.windows, "get_win_folder", lambda name: str(tmp_path / name))
    monkeypatch.setattr(paths, "PlatformDirs", system)
    assert paths.user_folder("cache") == tmp_path / cache / "gnss-huber"
    assert paths.user_folder("data") == tmp_path / data / "gnss-huber"
