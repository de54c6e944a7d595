"""Where each session alone puts its stations, and how that varies from day to day."""

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.core.times import DAY_NS
from gnss_huber.jobs.campaign.graphs import Graph
from gnss_huber.jobs.campaign.network.links import Link, Node
from gnss_huber.jobs.campaign.planning.occupations import Occupation
from gnss_huber.jobs.campaign.survey import Survey


def session_offsets_m(survey: Survey) -> dict[Node, Floats]:
    """For each occupation, east, north and up from the adjusted station.

    A session's vectors are used as they were measured. The session is placed on its control, or with none on the
    mean of its stations, leaving out what is flagged.
    """
    network, adjustment = survey.network, survey.adjustment
    flagged = {link for finding in adjustment.findings for link in finding.links}
    sessions: dict[int, list[Link]] = {}
    for link in (link for link in network.links if link.session):
        sessions.setdefault(link.session, []).append(link)
    offsets_m: dict[Node, Floats] = {}
    for links in sessions.values():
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
        anchors = [link for link in sound if link.tail in survey.campaign.control_m] or sound
        shift_m = np.mean([off_m[link] for link in anchors], axis=0)
        offsets_m |= {link.head: link.axes @ (off_m[link] - shift_m) for link in setups}
    return offsets_m


def daily_scatter_m(offsets_m: dict[Occupation, Floats]) -> tuple[int, Floats]:
    """The number of GPS days of one station, and the standard deviation of their means. NaN for fewer than two."""
    days: dict[int, list[Floats]] = {}
    for occupation, offset_m in offsets_m.items():
        days.setdefault(occupation.middle_ns // DAY_NS, []).append(offset_m)
    if len(days) < 2:
        return len(days), np.full(3, np.nan)
    return len(days), np.std([np.mean(each, axis=0) for each in days.values()], axis=0, ddof=1)
