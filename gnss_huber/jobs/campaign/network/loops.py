"""Closed ways through the network, and by how much the measurements fail to close them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats
from gnss_huber.jobs.campaign.graphs import Forest, Graph
from gnss_huber.jobs.campaign.network.links import Link, Network, Node, vector_noise_m2

_CLOSES_BELOW = 22.1  # χ² with three degrees of freedom is beyond this as rarely as a normal error is beyond 4 σ


@dataclass(frozen=True)
class Loop:
    steps: list[tuple[Link, int]]  # each link, with 1 along it or −1 against it
    independent: bool  # False within a session, where the same measurements are on both sides

    @property
    def axes(self) -> Floats:
        return self.steps[0][0].axes

    def misclosure_m(self) -> Floats:
        """East, north and up."""
        return self.axes @ np.sum([sign * link.observed_m for link, sign in self.steps], axis=0)

    def closes(self, network: Network, scale: Floats) -> bool:
        misclosure_m = self.misclosure_m()
        return bool(misclosure_m @ np.linalg.solve(self.covariance_m2(network, scale), misclosure_m) < _CLOSES_BELOW)

    def covariance_m2(self, network: Network, scale: Floats) -> Floats:
        """Of the misclosure. `scale` (3,) is the factor on the standard deviations east, north and up."""
        total_m2 = np.zeros((3, 3))
        antennas = Counter[str]()
        for link, sign in self.steps:
            turn = self.axes @ link.axes.T * scale
            own_m2 = link.covariance_m2
            if link.baseline and not self.independent:  # such a loop passes no setup, which holds the rest
                own_m2 = link.axes @ vector_noise_m2(link.baseline) @ link.axes.T
            total_m2 += turn @ own_m2 @ turn.T
            if link.antenna is not None:
                antennas[link.antenna] += sign
        total_m2[2, 2] += sum((count * network.antenna_sd_m[name]) ** 2 for name, count in antennas.items())
        return total_m2


def find_loops(network: Network) -> list[Loop]:
    """A loop for each link that is redundant, closed by the fewest links that came before it.

    These are independent, and every other loop is a sum of them. A way from one control station to another counts.
    """
    links = sorted(network.links, key=lambda link: link.kind == "control")
    forest, graph, sessions = Forest[Node](), Graph[Node](), Graph[Node]()
    loops = []
    for index, link in enumerate(links):
        if not forest.join(link.tail, link.head):
            back = graph.path(link.head, link.tail)
            loops.append(Loop([(link, 1), *((links[edge], sign) for edge, sign in back)], independent=True))
        graph.add(index, link.tail, link.head)
        if link.kind == "vector":
            sessions.add(index, link.tail, link.head)
    for link in sorted(network.dependent, key=lambda link: link.session):
        back = sessions.path(link.head, link.tail)
        loops.append(Loop([(link, 1), *((links[edge], sign) for edge, sign in back)], independent=False))
    return loops
