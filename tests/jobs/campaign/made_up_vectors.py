"""Networks of vectors with known errors, without the cost of solving any baseline."""

from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np

from gnss_huber.core.frames import cartesian, enu_axes
from gnss_huber.core.times import DAY_NS
from gnss_huber.jobs.campaign.network.adjustment import adjust
from gnss_huber.jobs.campaign.network.links import build_network
from gnss_huber.jobs.campaign.network.loops import find_loops
from gnss_huber.jobs.campaign.planning.control import KnownPoint
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.planning.plan import Pair
from gnss_huber.jobs.campaign.solving import Baseline

ORIGIN_M = cartesian(47.0, 8.0, 500.0)
AXES = enu_axes(ORIGIN_M)
NOISE_M = np.array([0.001, 0.001, 0.002])  # at each receiver
SETUP_M = 0.002


@cache
def true_m(station):
    return ORIGIN_M + np.random.default_rng(list(station.encode())).uniform(-3000, 3000, 3) * (1, 1, 0.02) @ AXES


def adjusted(sessions, control="A", seed=0, noise=1.0, wrong=None, antennas=None, pairs=pairwise, known=None):
    """`wrong` has errors east, north and up by (session, station), by (session, from, to) or by control station.

    `noise` is the true noise over the stated. `known` has more fields of KnownPoint for some of the control.
    """
    random, wrong, antennas, baselines = np.random.default_rng(seed), wrong or {}, antennas or {}, []
    for day, stations in enumerate(sessions):
        place_m, ends, span = {}, {}, (day * DAY_NS, day * DAY_NS + 10**12)
        for name in stations:
            antenna, centre_m = antennas.get(name, ("USUAL", 0.0))
            error_m = noise * random.normal(0, np.hypot(NOISE_M, SETUP_M)) + wrong.get((day, name), 0)
            place_m[name] = true_m(name) + (error_m + np.array([0, 0, centre_m])) @ enu_axes(true_m(name))
            ends[name] = Occupation(name, *span, (), antenna, 1.5, None, None, {})
        for one, other in pairs(stations):
            vector_m = place_m[other] - place_m[one] + wrong.get((day, one, other), np.zeros(3)) @ AXES
            doubt_m, up = 0.05 * (ends[one].antenna != ends[other].antenna), enu_axes(true_m(one) + vector_m)[2]
            covariance_m2 = AXES.T * 2 * NOISE_M**2 @ AXES + doubt_m**2 * np.outer(up, up)
            record = {
                "base_station": one,
                "base": {"xyz_m": true_m(one), "calibrated": False},
                "rover": {"calibrated": False},
                "uncalibrated_height_sd_m": doubt_m,
                "vector": {"vector_xyz_m": vector_m, "covariance_xyz_m2": covariance_m2},
            }
            baselines.append(Baseline(Pair(ends[one], ends[other], *span), record, False))
    control_m = {name: true_m(name) + wrong.get(name, np.zeros(3)) @ enu_axes(true_m(name)) for name in control}
    points = {name: KnownPoint(xyz_m, **(known or {}).get(name, {})) for name, xyz_m in control_m.items()}
    network = build_network(SimpleNamespace(known=points, setup_sd_m=(SETUP_M, SETUP_M)), baselines)
    loops = find_loops(network)
    result = adjust(network, loops)
    errors_m = {name: enu_axes(xyz_m) @ (xyz_m - true_m(name)) for name, xyz_m in result.xyz_m.items()}
    blamed = [{name_of(link) for link in finding.links} for finding in result.blunders]
    sd_m = {name: np.sqrt(np.diag(each)) for name, each in result.covariance_m2.items()}
    return SimpleNamespace(
        **vars(result),
        redundancy=result.redundancy,
        network=network,
        loops=loops,
        errors_m=errors_m,
        blamed=blamed,
        sd_m=sd_m,
    )


def name_of(link):
    if link.kind == "control":
        return link.head
    day = link.head.first_ns // DAY_NS
    return (day, link.tail) if link.kind == "setup" else (day, link.tail.station, link.head.station)
