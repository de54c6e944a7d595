"""Satellites' states at many epochs, interpolated when they are needed. That saves both time and memory."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_huber._runtime.compiled import kernel
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.times import SECOND_NS
from gnss_huber.physics.orbits.catalogue import Orbits
from gnss_huber.physics.orbits.states import States

NODES, NODE_S = 8, 240  # a polynomial through so many states so far apart is good to 0.01 mm between the middle two


@dataclass(frozen=True)
class Tracks:
    """Stands in for the States of n rows. A row's nodes begin at `origin[record] + slot[epoch]`."""

    nodes: Floats  # (m, 7) position, velocity and clock
    origin: Ints  # by record
    slot: Ints  # (K,)
    weights: Floats  # (K, NODES)
    record: Ints  # (n,) int32
    epoch: Ints  # (n,) int32

    def __getitem__(self, rows: Ints | slice) -> States:
        epoch = self.epoch[rows]
        states = States(np.empty((len(epoch), 3)), np.empty((len(epoch), 3)), np.empty(len(epoch)))
        first = self.origin.take(self.record[rows]) + self.slot.take(epoch)
        _interpolate(self.nodes, first, self.weights, epoch, states.position_m, states.velocity_m_s, states.clock_s)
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
    count = (last.astype(np.int64) - first + NODES).clip(min=0)
    if 2 * count.sum() >= len(record):
        return orbits.states(record, time_ns[epoch])
    origin, own, lead = np.cumsum(count) - count - first, np.repeat(np.arange(len(count)), count), NODES // 2 - 1
    nodes = orbits.states(own, (np.arange(len(own)) - origin[own] - lead) * step_ns)
    apart = [since_ns / step_ns + lead - node for node in range(NODES)]
    weights = [math.prod(apart[j] / (i - j) for j in range(NODES) if j != i) for i in range(NODES)]  # Lagrange's
    table = np.column_stack([nodes.position_m, nodes.velocity_m_s, nodes.clock_s])
    return Tracks(table, origin, slot, np.column_stack(weights), record, epoch)


@kernel
def _interpolate(
    nodes: Floats, first: Ints, weights: Floats, epoch: Ints, position_m: Floats, velocity_m_s: Floats, clock_s: Floats
) -> None:
    for i in range(len(first)):
        x = y = z = vx = vy = vz = clock = 0.0
        for j in range(NODES):
            w, node = weights[epoch[i], j], nodes[first[i] + j]
            x, y, z, clock = x + w * node[0], y + w * node[1], z + w * node[2], clock + w * node[6]
            vx, vy, vz = vx + w * node[3], vy + w * node[4], vz + w * node[5]
        position_m[i, 0], position_m[i, 1], position_m[i, 2], clock_s[i] = x, y, z, clock
        velocity_m_s[i, 0], velocity_m_s[i, 1], velocity_m_s[i, 2] = vx, vy, vz
