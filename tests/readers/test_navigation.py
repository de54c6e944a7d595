import re
from datetime import datetime
from functools import cache

import made_up_rinex as made
import numpy as np
import pytest
from made_up_rinex import START_NS, navigation, record
from shared_data import SHARED, needs_shared

from gnss_huber.core.times import from_datetime, time_text
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.files import read_document
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.times import gps_time_ns


@pytest.mark.parametrize("version", [2.11, 3.04, 4.0])
def test_each_field_lands_under_its_name(save, version):
    (found,) = read_navigation(save(navigation(record("G05", version=version), version=version))).kepler
    written = {name: number for line in made.KEPLER_LINES for name, number in line.items()}
    for name in found.dtype.names[4:]:
        assert found[name] == pytest.approx(written.get(name, 0), rel=1e-15, abs=0)
    assert found[["satellite", "toe_ns", "toc_ns", "healthy"]].item() == (5, START_NS, START_NS, True)


@pytest.mark.parametrize(("version", "more"), [(2.11, ""), (3.04, ""), (3.05, f"    {179:19.12E}\n"), (4.0, "")])
def test_glonass_records_are_in_metres_and_gps_time(save, version, more):
    text = navigation(record("R03", version=version) + more, version=version, kind="G: GLONASS NAV DATA")
    (found,) = read_navigation(save(text)).glonass
    assert found[["satellite", "toe_ns", "channel"]].item() == (103, START_NS + 18 * 10**9, -4)
    assert found["position_m"].tolist() == [14_220_125, -20_433_500, 5_539_750]
    assert found["velocity_m_s"].tolist() == [-500, 625, 3375]
    assert [*found["acceleration_m_s2"], found["clock_s"]] == pytest.approx([-1e-6, 2e-6, 0, 2.5e-5])


@pytest.mark.parametrize(
    ("utc", "header_s", "leap_s"),
    [("1998-12-31T23:59", None, 12), ("2016-12-31T23:59:59", 18, 17), ("2017", 17, 18), ("2035", 19, 19)],
)
def test_leap_seconds_follow_the_date_and_only_a_newer_header(utc, header_s, leap_s):
    assert gps_time_ns(from_datetime([utc]), "UTC", header_s)[0] - from_datetime(utc) == leap_s * 10**9


@pytest.mark.parametrize(
    ("satellite", "clock", "toe_s", "toe"),
    [
        ("G05", datetime(2024, 3, 16, 23, 59, 44), 0, "2024-03-17 00:00:00"),
        ("G05", datetime(2024, 3, 17), 604_784, "2024-03-16 23:59:44"),
        ("C20", datetime(2024, 3, 17), 0, "2024-03-17 00:00:14"),
    ],
)
def test_toe_is_the_time_of_week_nearest_the_clocks_date(save, satellite, clock, toe_s, toe):
    (found,) = read_navigation(save(navigation(record(satellite, clock, toe_s=toe_s, week=257)))).kepler
    assert time_text(found["toe_ns"]) == toe


@pytest.mark.parametrize(
    ("satellite", "changes", "healthy"),
    [
        *(("G05", {"health": 63}, False), ("G05", {"health": 1}, False), ("C20", {"health": 1}, False)),
        *(("E07", {"health": bits}, False) for bits in (1, 2, 48, 384)),
        ("E07", {"accuracy": -1}, False),
        *(("J02", {"health": bits}, bits in (1, 16)) for bits in (1, 16, 17, 8, 63)),
        *(("R03", {"health": 1}, False), ("R03", {}, True)),
    ],
)
def test_health_follows_each_systems_bits(save, satellite, changes, healthy):
    found = read_navigation(save(navigation(record(satellite, **changes))))
    assert [*found.kepler["healthy"], *found.glonass["healthy"]] == [healthy]


def test_a_modernised_message_serves_only_where_there_is_no_older_one(save):
    others = "> ION G05 LNAV\n    2024 03 12 10 00 00 1.0E-08\n> STO G05 LNAV\n    2024 03 12 10 00 00 GPUT\n"
    modern = [
        record(one, version=4, message="CNAV", iode=0.01, codes=0) + f"    {6:19.12E}\n" for one in ("G05", "G12")
    ]
    found = read_navigation(save(navigation(*modern, others, record("G05", version=4), others, version=4)))
    assert found.kepler[["satellite", "a_dot"]].tolist() == [(12, 0.01), (5, 0)] and not found.warnings
    assert "CDMA" in str(
        read_navigation(save(navigation(record("R03", version=4, message="L3OC"), version=4))).warnings[0]
    )


@pytest.mark.parametrize("health", [0, 1])
def test_beidous_cnv3_has_its_health_on_the_eighth_line(save, health):
    changes = {"iode": 0.01, "codes": 0, "health": -4, "fit_h": health}
    text = record("C19", version=4, message="CNV3", **changes) + f"    {6:19.12E}\n"
    assert read_navigation(save(navigation(text, version=4))).kepler["healthy"].tolist() == [not health]


@needs_shared
@pytest.mark.parametrize("message", ["G.. CNAV", "J.. CNAV", "J.. CNV2", "C.. CNV1", "C.. CNV2"])
def test_real_modernised_orbits_lie_within_metres_of_the_older_ones(save, message):
    records = real_records()
    modern, legacy = (
        read_navigation(save(navigation(*(one for one in records if re.match(f"> EPH {kind}", one)), version=4)))
        for kind in (message, f"{message[:3]} (LNAV|D1)")
    )
    sound = modern.kepler[modern.kepler["healthy"]]
    assert not modern.warnings and len(sound) > 0.9 * len(modern.kepler)
    at = sound["satellite"], sound["toe_ns"] + 1500 * 10**9
    one, other = (orbits.states(orbits.select(*at), at[1]).position_m for orbits in (Orbits(modern), Orbits(legacy)))
    apart_m = np.linalg.norm(one - other, axis=1)
    assert np.nanpercentile(apart_m, 90) < 2


@cache
def real_records():
    text = read_document(SHARED / "formats/BRD400DLR_S_20230710000_01D_MN.rnx.gz").decode()
    return re.split("(?m)^(?=>)", text)[1:]


def test_blank_spare_fields_and_other_systems_are_no_fault(save):
    spare = record("E07").replace(f"{2305:19.12E}{0:19.12E}", f"{2305:19.12E}").replace(f"{4:19.12E}", "")
    found = read_navigation(save(navigation(record("R03").replace("R03", "S31"), spare, record("I03"))))
    assert found.kepler["satellite"].tolist() == [207] and not len(found.glonass) and not found.warnings


@pytest.mark.parametrize(
    "bad",
    [
        *(record("G12", **change) for change in ({"sqrt_a": 0}, {"e": 1.5}, {"af0": 7}, {"toe_s": 9e9}, {"crs": 1e99})),
        record("R03", x=0, y=0, z=0),
        record("R03", vz=3375),
        record("G12").replace("2024 03", "2024 13"),
        record("G12").replace("5.153625", "5.15x625"),
        record("G12").replace("5.153625000000E+03", "5.153625"),
        "".join(np.delete(record("G12").splitlines(keepends=True), 3)),
    ],
)
def test_an_impossible_or_damaged_record_is_dropped_with_its_line(save, bad):
    found = read_navigation(save(navigation(record("G05"), bad, record("G30")), "brdc.nav"))
    assert found.kepler["satellite"].tolist() == [5, 30] and not len(found.glonass)
    (warning,) = map(str, found.warnings)
    assert "brdc.nav" in warning and "line 11" in warning


def test_a_file_cut_anywhere_never_gives_a_wrong_record(save):
    text = navigation(record("G05"), record("G12"), record("R03"))
    clean = read_navigation(save(text))
    for length in range(len(text) - 950, len(text), 11):
        found = read_navigation(save(text[:length]))
        assert len(found.kepler) and clean.kepler.tobytes().startswith(found.kepler.tobytes())
        assert clean.glonass.tobytes().startswith(found.glonass.tobytes())
