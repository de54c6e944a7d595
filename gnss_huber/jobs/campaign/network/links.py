"""The network as a graph of measured differences.

Its nodes are the Earth's centre, the stations, and the place where each occupation's data put its marker. There are
three kinds of link:

    control   from the centre to a station: its known coordinates
    setup     from a station to one of its occupations: zero, but for the errors of centring and antenna height
    vector    from one occupation to another

So a wrong antenna height is an error in one row of one link, however many vectors leave that occupation. And the
part of a vector's error that arises at one receiver is moved to that receiver's setup link, which gives vectors that
share an occupation their correlation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from gnss_huber.core.antennas import is_unnamed, type_and_radome
from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.core.frames import enu_axes
from gnss_huber.jobs.campaign.graphs import DisjointSets
from gnss_huber.jobs.campaign.planning.control import ALL_AXES, KnownPoint
from gnss_huber.jobs.campaign.planning.description import Campaign
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.solving import Baseline, carry

Node = Occupation | str | None  # an occupation, a station's name, or the centre

CONTROL_SD_M = 1e-4  # as good as fixed, yet a link that can be tested like the others
_END_SHARE = 0.45  # of a vector's covariance, at each end. Two like receivers give a half; the rest is the vector's own
_LEAST_VARIANCE_M2 = 1e-10


@dataclass(frozen=True, eq=False)
class Link:
    kind: Literal["control", "setup", "vector"]
    tail: Node
    head: Node
    session: int  # 0 for control
    observed_m: Floats  # (3,) head minus tail, Earth-fixed
    axes: Floats  # (3, 3) east, north and up at the head
    covariance_m2: Floats  # (3, 3) along those axes
    antenna: str | None = None  # of a setup whose antenna's phase centre is in doubt
    baseline: Baseline | None = None
    rows: Mask = field(default_factory=ALL_AXES.copy)  # (3,) control may be horizontal only, or height only


@dataclass(frozen=True)
class Network:
    links: list[Link]  # by session, and in each the setups first
    dependent: list[Link]  # vectors that follow from others of their session. They check, and are not adjusted.
    placed_m: dict[str, Floats]  # approximate, of the stations that have a path to control
    axes: dict[str, Floats]  # east, north and up at each of them
    known: dict[str, KnownPoint]  # those of them that are control or checks
    antenna_sd_m: dict[str, float]  # of the height of each uncalibrated type's phase centre
    session: dict[Occupation, int]  # from 1, in order of time; also of those with no path to control
    independent: set[int]  # indices of the baselines that form the sessions' trees


def build_network(campaign: Campaign, baselines: Sequence[Baseline]) -> Network:
    """`baselines` come best first, and the best that span a session are its independent ones."""
    joined = DisjointSets[Occupation]()
    independent = {index for index, each in enumerate(baselines) if joined.join(*each.pair.ends)}
    ends = dict.fromkeys(end for each in baselines for end in each.pair.ends)
    occupations = sorted(ends, key=lambda each: (each.first_ns, each.station))
    numbers = {root: number for number, root in enumerate(dict.fromkeys(map(joined.root, occupations)), 1)}
    session = {each: numbers[joined.root(each)] for each in occupations}

    placed_m = carry(campaign.known, baselines)
    axes = dict(zip(placed_m, enu_axes(np.reshape(list(placed_m.values()), (-1, 3))), strict=True))
    tied = {index: each for index, each in enumerate(baselines) if each.pair.one.station in placed_m}
    noise_m2 = {index: vector_noise_m2(each.record) for index, each in tied.items()}
    met: dict[Occupation, list[Floats]] = {}
    antenna: dict[Occupation, str] = {}
    antenna_sd_m: dict[str, float] = {}
    for index, each in tied.items():
        for end in each.pair.ends:
            met.setdefault(end, []).extend([noise_m2[index]] if index in independent else [])
            antenna[end] = name = _antenna_type(end, each.record["base" if end is each.base else "rover"])
            prior_sd_m = each.record["uncalibrated_height_sd_m"] / np.sqrt(2)  # of a difference between two types
            antenna_sd_m[name] = max(antenna_sd_m.get(name, 0.0), prior_sd_m)
    antenna_sd_m = {name: sd_m for name, sd_m in antenna_sd_m.items() if sd_m}
    share_m2 = {end: _share_m2(covariances) for end, covariances in met.items()}

    known = {name: point for name, point in campaign.known.items() if name in placed_m}
    links = [_control_link(name, point, placed_m[name]) for name, point in known.items() if point.held.any()]
    centring_m, height_m = campaign.setup_sd_m
    for end in (each for each in occupations if each in met):
        local = axes[end.station]
        covariance_m2 = local @ share_m2[end] @ local.T + np.diag([centring_m, centring_m, height_m]) ** 2
        kind = antenna[end] if antenna[end] in antenna_sd_m else None
        links.append(Link("setup", end.station, end, session[end], np.zeros(3), local, covariance_m2, antenna=kind))
    dependent: list[Link] = []
    for index, each in tied.items():
        one, other = each.pair.ends
        own_m2 = noise_m2[index] - (share_m2[one] + share_m2[other] if index in independent else 0)
        local = axes[other.station]
        link = Link("vector", one, other, session[one], each.vector_m, local, local @ own_m2 @ local.T, baseline=each)
        (links if index in independent else dependent).append(link)
    links.sort(key=lambda link: link.session)
    return Network(links, dependent, placed_m, axes, known, antenna_sd_m, session, independent)


def _antenna_type(occupation: Occupation, receiver: Mapping[str, Any]) -> str:
    """Antennas with no name are alike only if their receivers are."""
    if receiver["calibrated"]:
        return "calibrated"
    if not is_unnamed(occupation.antenna):
        return " ".join(type_and_radome(occupation.antenna)).removesuffix(" NONE")
    model = " ".join(receiver["receiver"].upper().split())
    return f"unnamed at {occupation.station}" if is_unnamed(model) else f"unnamed on {model}"


def _control_link(name: str, point: KnownPoint, placed_m: Floats) -> Link:
    covariance_m2 = np.diag(point.sd_m.clip(min=CONTROL_SD_M) ** 2)
    return Link(
        "control", None, name, 0, point.near(placed_m), point.axes_near(placed_m), covariance_m2, rows=point.held
    )


def vector_noise_m2(record: Mapping[str, Any]) -> Floats:
    """The covariance without the allowance for uncalibrated antennas, which is the same error in every session."""
    up = enu_axes(np.add(record["base"]["xyz_m"], record["vector"]["vector_xyz_m"]))[2]
    noise_m2 = record["vector"]["covariance_xyz_m2"] - record["uncalibrated_height_sd_m"] ** 2 * np.outer(up, up)
    variances_m2, directions = np.linalg.eigh(noise_m2)
    return directions * variances_m2.clip(min=_LEAST_VARIANCE_M2) @ directions.T


def _share_m2(covariances_m2: list[Floats]) -> Floats:
    """What the vectors that meet at an occupation have in common: no more than a share of any of them."""
    best_m2 = min(covariances_m2, key=np.trace)
    fitting = min(np.linalg.eigvals(np.linalg.solve(best_m2, each)).real.min() for each in covariances_m2)
    return _END_SHARE * fitting * best_m2
