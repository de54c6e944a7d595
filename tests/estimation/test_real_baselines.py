"""Real data against published coordinates and independent references."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from shared_data import SHARED, needs_shared
from simulated_baseline import sd_enu_m, xyz_m

from gnss_huber.core.frames import enu_axes
from gnss_huber.core.times import from_datetime
from gnss_huber.estimation import solve_baseline
from gnss_huber.estimation.baseline_data import BaselineData
from gnss_huber.estimation.screening.base_position import place_base
from gnss_huber.estimation.screening.samples import Samples
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antex import read_antex
from gnss_huber.readers.files import read_document
from gnss_huber.readers.inputs import load_inputs
from gnss_huber.readers.sp3 import read_sp3
from gnss_huber.settings import Settings

pytestmark = needs_shared


@cache
def case(name):
    folder = SHARED / "baselines" / name
    inputs = load_inputs(folder / "rover.obs.gz", folder / "base.obs.gz", [folder / "brdc.nav.gz"])
    return folder, json.loads((folder / "case.json").read_text()), inputs


def solved(name, precise=(), **settings):
    """The solution, and its east, north and up errors, which are NaN where a track has no reference."""
    folder, facts, inputs = case(name)
    antex = folder / "antennas.atx.gz"
    solution = solve_baseline(
        inputs.rover,
        inputs.base,
        Orbits(inputs.ephemerides, precise),
        Settings(**settings),
        base_xyz_m=facts["base_xyz_m"],
        calibrations=read_antex(antex.name, read_document(antex)) if antex.exists() else None,
    )
    if facts["motion"] == "static":
        return solution, (xyz_m(solution) - facts["reference_xyz_m"]) @ enu_axes(facts["reference_xyz_m"]).T
    reference = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1, usecols=range(4))
    time_s = from_datetime(solution.tables["positions"]["time_gpst"]) / 1e9
    rows = np.searchsorted(reference[:, 0], time_s - 0.05).clip(max=len(reference) - 1)
    errors_m = (xyz_m(solution) - reference[rows, 1:]) @ enu_axes(reference[0, 1:]).T
    return solution, np.where((np.abs(reference[rows, 0] - time_s) < 0.05)[:, None], errors_m, np.nan)


def median_m(errors_m):
    return np.median(np.linalg.norm(errors_m, axis=1))


@pytest.mark.parametrize(("name", "limit_m"), [("wettzell-2m", 0.009), ("pasaia-22km", 0.02), ("geonet-3km", 0.03)])
def test_a_static_vector_lies_at_the_reference_and_every_measurement_is_accounted_for(name, limit_m):
    solution, errors_m = solved(name, mode="static")
    assert median_m(errors_m) < limit_m
    for receiver in ("rover", "base"):
        account = solution.summary["measurements"][receiver]
        assert account["read"] == account["used"] + sum(account["dropped"].values())
        assert min(account["dropped"].values()) > 0


def test_precise_orbits_are_used_and_agree_with_broadcast_ones_on_22_km():
    path = case("pasaia-22km")[0] / "precise.sp3.gz"
    solution, errors_m = solved("pasaia-22km", [read_sp3(path.name, read_document(path))], mode="static")
    assert solution.summary["orbits"]["precise_share"] > 0.1
    assert median_m(errors_m) < 0.02


def test_under_a_canopy_hubers_error_is_at_most_six_tenths_of_least_squares():
    (solution, huber_m), (_, plain_m) = solved("rosalia-forest"), solved("rosalia-forest", loss="ls")
    assert median_m(huber_m) < min(0.1, 0.6 * median_m(plain_m))
    assert np.mean(np.abs(huber_m) < 1.96 * np.hypot(sd_enu_m(solution), 0.01)) > 0.85


@pytest.mark.parametrize(("name", "systems", "limit_m"), [("moflux-forest", "GREC", 0.03), ("moflux-storm", "G", 0.05)])
def test_a_rover_at_rest_under_a_canopy_is_not_said_to_move(name, systems, limit_m):
    solution, errors_m = solved(name, mode="static", systems=systems)
    assert not [warning for warning in solution.findings if "moved" in str(warning)]
    assert median_m(errors_m) < limit_m


def test_a_station_164_km_away_lies_within_5_cm_of_its_published_position():
    _, facts, inputs = case("delft-35km")
    folder = SHARED / "baselines" / "delft-35km"
    rover = load_inputs(SHARED / "network/eijs0010.21d.gz", folder / "base.obs.gz", [folder / "brdc.nav.gz"]).rover
    settings = Settings(mode="static")
    solution = solve_baseline(rover, inputs.base, Orbits(inputs.ephemerides), settings, base_xyz_m=facts["base_xyz_m"])
    east_m, north_m, _ = enu_axes(rover.header_xyz_m) @ (xyz_m(solution)[0] - rover.header_xyz_m)
    assert np.hypot(east_m, north_m) < 0.05
    assert not [warning for warning in solution.findings if "moved" in str(warning)]


@pytest.mark.parametrize("name", ["fujisawa-car", "geonet-3km", "wettzell-2m", "pasaia-22km"])
def test_the_bases_own_code_solution_is_found_from_the_earths_centre(name):
    _, facts, inputs = case(name)
    base = replace(inputs.base, header_xyz_m=None)
    data = BaselineData(inputs.rover, base, Orbits(inputs.ephemerides), Settings(), None, None)
    placed, _ = place_base(Samples(data))
    assert np.linalg.norm(placed.xyz_m - facts["base_xyz_m"]) < 10


@pytest.mark.parametrize("role", ["rover", "base"])
def test_a_step_of_the_tags_is_found_with_seven_satellites(role):
    _, facts, inputs = case("geonet-3km")
    ends = {"rover": inputs.rover, "base": inputs.base}
    ends[role] = replace(ends[role], time_ns=ends[role].time_ns + 2_000_000 * (np.arange(120) >= 84))
    solution = solve_baseline(
        *ends.values(), Orbits(inputs.ephemerides), Settings(fix=True), base_xyz_m=facts["base_xyz_m"]
    )
    assert any(
        f"{role}.obs.gz step against" in warning and "+2 ms" in warning for warning in map(str, solution.findings)
    )
    assert np.linalg.norm(xyz_m(solution) - facts["reference_xyz_m"], axis=1).max() < 0.1


@pytest.mark.parametrize(
    ("name", "least_fixed", "median_limit_m"),
    [
        ("galway-river", 0.9, 0.02),  # a walk on one band, against the receiver's own fixes
        ("fujisawa-car", 0.98, 0.03),
        ("hk-urban", 0.5, 0.2),  # a car between towers, against an inertial system
        ("moflux-storm", 0.98, 0.025),
        ("bellmunt-115km", 0.45, 0.04),
    ],
)
def test_real_epochs_are_fixed_at_their_reference_with_no_repair(name, least_fixed, median_limit_m):
    solution, errors_m = solved(name, fix=True)
    distance_m = np.linalg.norm(errors_m, axis=1)
    known = np.isfinite(distance_m)
    fixed = (solution.tables["positions"]["status"] == "fixed")[known]
    assert solution.summary["repairs"] == []
    assert fixed.mean() > least_fixed
    assert distance_m[known][fixed].max() < case(name)[1]["fix_tolerance_m"]
    assert np.median(distance_m[known]) < median_limit_m


def test_a_wave_in_the_ionosphere_is_no_move_of_a_static_rover():
    solution, errors_m = solved("delft-35km", mode="static", fix=True, systems="G", interval_s=60)
    assert solution.tables["positions"]["status"].tolist() == ["fixed"] and median_m(errors_m) < 0.04
    assert "rover-moved" not in [finding.code for finding in solution.findings]


@pytest.mark.parametrize(
    ("name", "median_limit_m"),
    [
        ("bellmunt-115km", 0.06),  # whose ionosphere must not break arcs
        ("hk-canyon", 15.0),  # whose Doppler must not lead the track away
        ("rosalia-noon", 0.6),  # whose float ambiguities hide an error of decimetres
    ],
)
def test_causal_float_positions_lie_within_their_bounds(name, median_limit_m):
    solution, errors_m = solved(name, forward=True)
    known = np.isfinite(errors_m[:, 0])
    assert median_m(errors_m[known]) < median_limit_m
    assert (np.abs(errors_m) < 1.96 * sd_enu_m(solution))[known].mean() > 0.9
