"""Satellites' states at a high rate, interpolated when they are needed. That saves both time and memory."""

from dataclasses import dataclass

import numpy as np

from gnss_huber._compiled import kernel
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits.catalogue import Orbits
from gnss_huber.physics.orbits.states import States

NODE_S = 10  # between nodes so far apart, a cubic is good to 0.01 mm


@dataclass(frozen=True)
class Tracks:
    """Stands in for the States of n rows. A row lies between node `origin[record] + slot[epoch]` and the next."""

    nodes: States
    origin: Ints  # by record
    slot: Ints  # (K,)
    share: Floats  # (K,) of the way to the next node
    record: Ints  # (n,) int32
    epoch: Ints  # (n,) int32

    def __getitem__(self, rows: Ints | slice) -> States:
        record, epoch, nodes = self.record[rows], self.epoch[rows], self.nodes
        states = States(np.empty((len(epoch), 3)), np.empty((len(epoch), 3)), np.empty(len(epoch)))
        _hermite(
            *(nodes.position_m, nodes.velocity_m_s, nodes.clock_s),
            *(self.origin.take(record) + self.slot.take(epoch), self.share.take(epoch)),
            *(states.position_m, states.velocity_m_s, states.clock_s),
        )
        return states


def follow(orbits: Orbits, record: Ints, epoch: Ints, time_ns: Ints) -> States | Tracks:
    """The states of these records at `time_ns[epoch]`, as tracks if those need under half as many."""
    step_ns = NODE_S * SECOND_NS
    slot, since_ns = np.divmod(time_ns, step_ns)
    slots = slot.astype(np.int32)[epoch]
    first = np.full(int(record.max(initial=0)) + 1, np.iinfo(np.int32).max, dtype=np.int32)
    last = np.full(len(first), np.iinfo(np.int32).min, dtype=np.int32)
    np.minimum.at(first, record, slots)
    np.maximum.at(last, record, slots)
    count = (last.astype(np.int64) - first + 2).clip(min=0)
    if 2 * count.sum() >= len(record):
        return orbits.states(record, time_ns[epoch])
    origin, own = np.cumsum(count) - count - first, np.repeat(np.arange(len(count)), count)
    nodes = orbits.states(own, (np.arange(len(own)) - origin[own]) * step_ns)
    return Tracks(nodes, origin, slot, since_ns / step_ns, record, epoch)


@kernel
def _hermite(
    node_m: Floats,
    node_m_s: Floats,
    node_clock_s: Floats,
    node: Ints,
    share: Floats,
    position_m: Floats,
    velocity_m_s: Floats,
    clock_s: Floats,
) -> None:
    """The cubic through two nodes' positions and velocities, and the line through their clocks."""
    for i in range(len(node)):
        j, u = node[i], share[i]
        for a in range(3):
            before, after = node_m_s[j, a], node_m_s[j + 1, a]
            mean = (node_m[j + 1, a] - node_m[j, a]) * (1 / NODE_S)
            second, third = 3 * mean - 2 * before - after, before + after - 2 * mean
            position_m[i, a] = node_m[j, a] + NODE_S * u * (before + u * (second + u * third))
            velocity_m_s[i, a] = before + u * (2 * second + 3 * u * third)
        clock_s[i] = node_clock_s[j] + u * (node_clock_s[j + 1] - node_clock_s[j])
