"""Closed ways through the network, and by how much the measurements fail to close them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from gnss_huber.core.arrays import Floats, Mask
from gnss_huber.jobs.campaign.graphs import DisjointSets, Graph
from gnss_huber.jobs.campaign.network.links import Link, Network, Node, vector_noise_m2
from gnss_huber.jobs.campaign.planning.control import ALL_AXES, HEIGHT, HORIZONTAL

FOUR_SIGMA = {1: 16.0, 2: 19.3, 3: 22.1}  # by degrees of freedom: χ² is beyond it as rarely as an error is beyond 4 σ


@dataclass(frozen=True)
class Loop:
    steps: list[tuple[Link, int]]  # each link, with 1 along it or −1 against it
    independent: bool  # False within a session, where the same measurements are on both sides
    rows: Mask = field(default_factory=ALL_AXES.copy)  # (3,) those that both ends know, if it runs between control

    @property
    def on_control(self) -> bool:
        return self.steps[0][0].kind == "control"

    @property
    def axes(self) -> Floats:
        return self.steps[0][0].axes

    def misclosure_m(self) -> Floats:
        """East, north and up, and NaN where the loop says nothing."""
        total_m = np.sum([sign * link.observed_m for link, sign in self.steps], axis=0)
        return np.where(self.rows, self.axes @ total_m, np.nan)

    def closes(self, network: Network, scale: Floats) -> bool:
        return is_noise(self.misclosure_m(), self.covariance_m2(network, scale), self.rows)

    def covariance_m2(self, network: Network, scale: Floats) -> Floats:
        """Of the misclosure. `scale` (3,) is the factor on the standard deviations east, north and up."""
        total_m2 = np.zeros((3, 3))
        antennas = Counter[str]()
        for link, sign in self.steps:
            turn = self.axes @ link.axes.T * (1.0 if link.kind == "control" else scale)
            own_m2 = link.covariance_m2
            if link.baseline and not self.independent:  # such a loop passes no setup, which holds the rest
                own_m2 = link.axes @ vector_noise_m2(link.baseline.record) @ link.axes.T
            total_m2 += turn @ own_m2 @ turn.T
            if link.antenna is not None:
                antennas[link.antenna] += sign
        total_m2[2, 2] += sum((count * network.antenna_sd_m[name]) ** 2 for name, count in antennas.items())
        return total_m2


def is_noise(misfit_m: Floats, covariance_m2: Floats, rows: Mask) -> bool:
    squares = misfit_m[rows] @ np.linalg.solve(covariance_m2[rows][:, rows], misfit_m[rows])
    return bool(squares < FOUR_SIGMA[int(rows.sum())])


def find_loops(network: Network) -> list[Loop]:
    """A loop for each link that is redundant, closed by the fewest links that came before it.

    These are independent, and every other loop is a sum of them. A way from one control station to another counts.
    """
    links = [link for link in network.links if link.kind != "control"]
    joined, graph, sessions = DisjointSets[Node](), Graph[Node](), Graph[Node]()
    loops = []
    for index, link in enumerate(links):
        if not joined.join(link.tail, link.head):
            back = graph.path(link.head, link.tail)
            loops.append(Loop([(link, 1), *((links[edge], sign) for edge, sign in back)], independent=True))
        graph.add(index, link.tail, link.head)
        if link.kind == "vector":
            sessions.add(index, link.tail, link.head)
    control = [link for link in network.links if link.kind == "control"]
    for place, link in enumerate(control):
        ways: dict[Link, Mask] = {}
        for rows in (rows for rows in (HORIZONTAL, HEIGHT) if (link.rows & rows).any()):
            earlier = {each.head: each for each in control[:place] if (each.rows & rows).any()}
            if nearest := next((earlier[far] for far, *_ in graph.walk([link.head]) if far in earlier), None):
                ways[nearest] = ways.get(nearest, rows) | rows
        for other, rows in ways.items():
            way = ((links[edge], sign) for edge, sign in graph.path(link.head, other.head))
            loops.append(Loop([(link, 1), *way, (other, -1)], True, rows))
    for link in sorted(network.dependent, key=lambda link: link.session):
        back = sessions.path(link.head, link.tail)
        loops.append(Loop([(link, 1), *((links[edge], sign) for edge, sign in back)], independent=False))
    return loops
