from dataclasses import replace

import numpy as np
import pytest
from made_up_solution import made_up_solution, made_up_survey

from gnss_huber import GnssHuberError
from gnss_huber.core.version import FORMAT_VERSION
from gnss_huber.jobs.earlier_base import EarlierBase
from gnss_huber.outputs.formats.dataset import write_netcdf
from gnss_huber.outputs.points.visits import point_list
from gnss_huber.settings import Settings

ENU_M = [(10, 0, 0), (20, 0, 0), (30, 0, 0), (30, 0, 1)]


@pytest.fixture
def stored(tmp_path):
    def store(**keys):
        solution = made_up_survey(["A", "B:1", "C", "C"], ENU_M, **{"mode": "static"} | keys)
        write_netcdf(
            replace(solution, summary=solution.summary | {"format_version": FORMAT_VERSION}), tmp_path / "solution.nc"
        )
        return solution

    return store


def test_the_base_is_the_point_in_the_frame_that_it_was_written_in(stored, tmp_path):
    first = stored(base_frame="ITRF2020@2024.5", frame="ITRF93")
    base = EarlierBase.read(f"{tmp_path}:B:1")
    assert base.xyz_m == pytest.approx([first.tables["positions"][f"{axis}_m"][1] for axis in "xyz"], abs=1e-6)
    assert base.in_settings(Settings()).base_frame == "ITRF93@2024.5"
    with pytest.raises(GnssHuberError, match=r"are in ITRF93@2024\.5"):
        base.in_settings(Settings(base_frame="ITRF2020@2024.5"))


def test_every_position_gains_the_bases_covariance(stored, tmp_path):
    stored()
    later = made_up_solution()
    later.summary["precision"] = {}
    positions = EarlierBase.read(f"{tmp_path}:A").add_to(later).tables["positions"]
    found = [positions[name][0] for name in ("sd_east_m", "sd_up_m", "cov_east_north_m2", "cov_north_up_m2")]
    assert found == pytest.approx([np.sqrt(2) * 0.01, np.sqrt(2) * 0.03, -2 * 0.004**2, 2 * 0.006**2])


@pytest.mark.parametrize(
    ("keys", "verdict"), [({}, "pass"), ({"source": "header"}, "unconfirmed"), ({"assumed": "rover"}, "unconfirmed")]
)
def test_the_earlier_jobs_reservations_come_with_the_base(stored, tmp_path, keys, verdict):
    stored(**keys)
    later = made_up_survey("P", ENU_M[:1], tolerance="20cm")
    later.summary["precision"] = {}
    assert point_list(EarlierBase.read(f"{tmp_path}:A").add_to(later)).verdicts() == [verdict]


@pytest.mark.parametrize(
    ("keys", "point", "says"),
    [
        ({}, "", "A, B:1 and C. Name one"),
        ({}, ":D", "no point 'D'"),
        ({}, ":C", "cannot be a base: visits differ"),
        ({"mode": "kinematic"}, "", "holds a track"),
        ({}, "-not:A", "-not"),
    ],
)
def test_what_is_no_one_sound_point_is_refused(stored, tmp_path, keys, point, says):
    stored(**keys)
    with pytest.raises(GnssHuberError, match=says):
        EarlierBase.read(f"{tmp_path}{point}")
