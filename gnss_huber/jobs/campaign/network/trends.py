"""Where each session alone puts a station, and the stations that move from one session to the next."""

from collections.abc import Collection, Mapping

import numpy as np

from gnss_huber.core.arrays import Floats, grouped
from gnss_huber.jobs.campaign.graphs import Graph
from gnss_huber.jobs.campaign.network.adjustment import Adjustment
from gnss_huber.jobs.campaign.network.links import Network, Node
from gnss_huber.jobs.campaign.planning.occupations import Occupation

_SIGMAS = 4.0  # as for a blunder
_LEAST_SETUP_SIGMAS = 2.0  # a smaller movement lies within the bounds of one occupation, however sure it is
_PRIOR_DOF = 2  # the stated noise counts as so many occupations beside a station's own scatter


def session_offsets_m(network: Network, adjustment: Adjustment, control: Collection[str]) -> dict[Node, Floats]:
    """For each occupation, east, north and up from the adjusted station.

    A session's vectors are used as they were measured. The session is placed on its control, or with none on the
    mean of its stations, leaving out what is flagged.
    """
    flagged = {link for blunder in adjustment.blunders for link in blunder.links}
    offsets_m: dict[Node, Floats] = {}
    for links in grouped((link.session, link) for link in network.links if link.session).values():
        setups, vectors = ([link for link in links if link.kind == kind] for kind in ("setup", "vector"))
        chained_m = {setups[0].head: adjustment.xyz_m[str(setups[0].tail)]}
        for far, near, edge, sign in Graph((link.tail, link.head) for link in vectors).walk([setups[0].head]):
            chained_m[far] = chained_m[near] + sign * vectors[edge].observed_m
        off_m = {
            link: chained_m[link.head]
            - adjustment.xyz_m[str(link.tail)]
            - link.axes[2] * (0.0 if link.antenna is None else adjustment.antenna_m[link.antenna])
            for link in setups
        }
        sound = [link for link in setups if link not in flagged] or setups
        anchors = [link for link in sound if link.tail in control] or sound
        shift_m = np.mean([off_m[link] for link in anchors], axis=0)
        offsets_m |= {link.head: link.axes @ (off_m[link] - shift_m) for link in setups}
    return offsets_m


def trends_m(network: Network, offsets_m: Mapping[Node, Floats]) -> dict[str, Floats]:
    """The stations whose occupations creep or step, with how far. It is zero along an axis that shows nothing."""
    setups = ((link.head, link) for link in network.links if link.kind == "setup")
    stations = grouped((end.station, (end, link)) for end, link in setups if isinstance(end, Occupation))
    found = {}
    for station, own in stations.items():
        own.sort(key=lambda each: each[0].middle_ns)
        time_ns = np.array([end.middle_ns for end, _ in own])
        stated_m2 = 2 * np.median([np.diag(link.covariance_m2) for _, link in own], axis=0)  # with the other end's
        own_m = np.array([offsets_m[end] for end, _ in own])
        if len(own) > 2 and (moved_m := _trend_m(time_ns, own_m, stated_m2)).any():
            found[station] = moved_m
    return found


def _trend_m(time_ns: Floats, offsets_m: Floats, stated_m2: Floats) -> Floats:
    """By the better of a line and a step with two occupations or more on each side. One alone is a blunder."""
    count = len(time_ns)
    shapes = np.vstack([(time_ns - time_ns[0]) / np.ptp(time_ns), np.arange(count) >= np.arange(2, count - 1)[:, None]])
    shapes, offsets_m = shapes - shapes.mean(axis=1, keepdims=True), offsets_m - offsets_m.mean(axis=0)
    leverage = (shapes**2).sum(axis=1, keepdims=True)
    moved_m = shapes @ offsets_m / leverage
    explained_m2 = moved_m**2 * leverage
    left_m2 = (offsets_m**2).sum(axis=0) - explained_m2
    pooled_m2 = (left_m2 + _PRIOR_DOF * stated_m2) / (count - 2 + _PRIOR_DOF)
    sigmas = np.sqrt(explained_m2 / np.maximum(pooled_m2, stated_m2))
    best = np.linalg.norm(sigmas, axis=1).argmax()
    matters = np.abs(moved_m[best]) > _LEAST_SETUP_SIGMAS * np.sqrt(stated_m2)
    return moved_m[best] * (matters & (sigmas[best] > _SIGMAS))
