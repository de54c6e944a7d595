"""Which arcs differ by whole cycles, as far as the receivers' flags and types tell."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Ints, Mask
from gnss_huber.core.signals import CHANNEL_STEP_HZ
from gnss_huber.model.arcs import Arcs
from gnss_huber.model.differencing.measurements import Measurements

NONE = -1  # in place of its ambiguity group, for an arc that stays float
KINDS = 3  # of BeiDou satellite: geostationary, other BeiDou-2, other BeiDou-3
LAST_GEOSTATIONARY_2, FIRST_GEOSTATIONARY_3 = 5, 59


@dataclass(frozen=True)
class AmbiguityGroups:
    """Arcs of one ambiguity group differ by whole cycles, or halves where flagged. It never spans signal groups."""

    of_arc: Ints  # (A,) KINDS · group + kind
    unproven: Mask  # (A,) whole only if one slope accounts for the channels' biases, which the data has to show


def find_ambiguity_groups(arcs: Arcs, measurements: Measurements, alike: bool) -> AmbiguityGroups:
    """Unlike receivers may leave half cycles between BeiDou's kinds of satellite, and GLONASS channel biases."""
    groups = measurements.groups
    channelled = np.array([(group.system, group.band) in CHANNEL_STEP_HZ for group in groups])[arcs.group]
    beidou = np.array([group.system == "C" for group in groups])[arcs.group]
    prn = arcs.satellite % 100
    kind = np.where((prn <= LAST_GEOSTATIONARY_2) | (prn >= FIRST_GEOSTATIONARY_3), 0, 1 + measurements.beidou_3[prn])
    ambiguity_group = KINDS * arcs.group.astype(np.int64) + kind * (beidou & (not alike))
    return AmbiguityGroups(ambiguity_group, channelled & (not alike))
