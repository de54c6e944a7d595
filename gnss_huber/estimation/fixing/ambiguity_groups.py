"""Which arcs differ by whole cycles, as far as the receivers' flags and types tell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.signals import CHANNEL_STEP_HZ, SYSTEMS
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.differencing.measurements import Measurements
from gnss_huber.model.differencing.signal_groups import SignalGroup

NONE = -1  # in place of its ambiguity group, for an arc that stays float
KINDS = 3  # of BeiDou satellite: geostationary, other BeiDou-2, other BeiDou-3
LAST_GEOSTATIONARY_2, FIRST_GEOSTATIONARY_3 = 5, 59


@dataclass(frozen=True)
class AmbiguityGroups:
    """Arcs of one ambiguity group differ by whole cycles, or halves where flagged. It never spans signal groups."""

    of_arc: Ints  # (A,) KINDS · group + kind
    unproven: Mask  # (A,) whole only if one slope accounts for the channels' biases, which the data has to show


def find_ambiguity_groups(arcs: Arcs, measurements: Measurements, alike: bool) -> AmbiguityGroups:
    return group_arcs(measurements.groups, arcs.group, arcs.satellite, measurements.beidou_3, alike)


def group_arcs(
    groups: Sequence[SignalGroup], group: Ints, satellite: Ints, beidou_3: Mask, alike: bool
) -> AmbiguityGroups:
    """Of arcs with these signal groups and satellites. `beidou_3` is by PRN.

    Unlike receivers may leave half cycles between BeiDou's kinds of satellite, and GLONASS channel biases.
    """
    channelled = np.array([(each.system, each.band) in CHANNEL_STEP_HZ for each in groups], dtype=bool)[group]
    beidou, prn = satellite // 100 == SYSTEMS.index("C"), satellite % 100
    kind = np.where((prn <= LAST_GEOSTATIONARY_2) | (prn >= FIRST_GEOSTATIONARY_3), 0, 1 + beidou_3[prn])
    return AmbiguityGroups(KINDS * group.astype(np.int64) + kind * (beidou & (not alike)), channelled & (not alike))
