"""Single differences between a rover's epoch and the base's newest values."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask, places_in_groups
from gnss_huber.core.signals import SATELLITE_LIMIT, SYSTEMS
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal.receiver import (
    BAND_STEP,
    CODE,
    CODE_LIMIT,
    DOPPLER,
    PHASE,
    ReceiverEpoch,
    Signals,
    code_name,
    record_change_m,
)
from gnss_huber.model.by_label import changes, medians
from gnss_huber.model.differencing.pairing import BASE_HORIZON_DEG
from gnss_huber.model.differencing.signal_groups import FIRST_BEIDOU_3, SignalGroup, is_new_beidou_signal
from gnss_huber.model.slips import SLIP_M

MAX_BASE_AGE_S = 65.0  # two epochs of a 30 s base; over a longer time the atmosphere drifts as far as a slip
MAX_GROUPS = 256  # as many clocks as an epoch's fit can have
LOYALTY = 0.25  # a pair of codes that is in use must be outnumbered by this share, or two near rivals would alternate
FASTEST_M_S = 0.01  # of the ionosphere on a low satellite in a storm
RATE_MEMORY_S = 30.0  # a base's usual interval: a shorter memory would carry its noise further than it saw
_CLOCKS = 30 * len(SYSTEMS)
BEIDOU = SYSTEMS.index("C")


@dataclass(frozen=True)
class Differences(Columns):
    """Rover minus base at one epoch, sorted by group and then satellite. No group has only one row."""

    group: Ints  # index into Pairing.groups
    satellite: Ints
    sighting: Ints  # the row of the rover's view
    is_phase: Mask
    misfit_m: Floats
    wavelength_m: Floats
    cn0_dbhz: Floats  # (n, 2) at the rover and at the base
    half_cycle: Mask  # either receiver doubts the half cycle
    losses: Ints  # a running count of this phase's losses of lock at either receiver
    base_clock_ns: Ints
    age_s: Floats

    @property
    def series(self) -> Ints:
        """A rising number for each row's group and satellite."""
        return 100 * self.group + self.satellite % 100


class Pairing:
    """Keeps the base's newest value of each signal, and chooses the tracking codes that are differenced."""

    def __init__(self, elevation_mask_deg: float) -> None:
        self.groups: list[SignalGroup] = []  # without their PRNs
        self.base: ReceiverEpoch | None = None  # the newest, as it came
        self._newest: Signals | None = None  # of each of its codes and phases
        self.beidou_3 = np.arange(100) >= FIRST_BEIDOU_3  # by PRN
        self.power_failures = 0
        self._mask_rad = np.radians([elevation_mask_deg, min(elevation_mask_deg, BASE_HORIZON_DEG)])
        self._numbers: dict[int, int] = {}  # of the groups, by the key that `_group_of` makes
        self._votes = np.zeros(MAX_GROUPS)
        self._losses = np.zeros((2, SATELLITE_LIMIT * CODE_LIMIT), np.uint8)

    def take_base(self, base: ReceiverEpoch) -> None:
        signals, earlier = self._usable(base, 1), self.base
        if (
            earlier
            and self._newest
            and earlier.orbits is base.orbits
            and np.array_equal(earlier.marker_m, base.marker_m)
        ):
            recent = base.time_ns - self._newest.time_ns <= MAX_BASE_AGE_S * SECOND_NS
            signals = _carried_on(signals, self._newest.take(recent), base.time_ns)
        self.base, self._newest = base, signals.take(np.argsort(_slots(signals), kind="stable"))

    def pass_over(self, rover: ReceiverEpoch) -> None:
        """An epoch that is not differenced. Its flags still count."""
        self._usable(rover, 0)

    def difference(self, rover: ReceiverEpoch) -> Differences:
        """Of each satellite and band, the pair of tracking codes that has been there most often."""
        ours = self._usable(rover, 0)
        theirs = self._newest or ours.take(slice(0))
        theirs = theirs.take(rover.time_ns - theirs.time_ns <= MAX_BASE_AGE_S * SECOND_NS)
        slot, at_base = _slots(ours), _slots(theirs)
        first = at_base.searchsorted(slot)
        own, place = places_in_groups(at_base.searchsorted(slot, "right") - first)
        other = first[own] + place

        group = self._group_of(ours.satellite[own], ours.kind[own], ours.code[own], theirs.code[other])
        own, other, group = own[group >= 0], other[group >= 0], group[group >= 0]
        self._votes += np.bincount(group, minlength=MAX_GROUPS)
        order = np.lexsort((ours.code[own] != theirs.code[other], -self._votes[group], slot[own]))
        chosen = order[changes(slot[own][order])]
        counts = np.bincount(group[chosen], minlength=MAX_GROUPS)
        self._votes += LOYALTY * counts
        chosen = chosen[counts[group[chosen]] > 1]
        chosen = chosen[np.argsort(group[chosen], kind="stable")]
        return self._differences(rover, ours.take(own[chosen]), theirs.take(other[chosen]), group[chosen])

    def _usable(self, epoch: ReceiverEpoch, end: int) -> Signals:
        """Take note of an epoch of the rover (0) or the base (1), and give its code and phase above the mask."""
        signals = epoch.signals
        self._losses[end, epoch.lost] += 1
        self.power_failures += epoch.power_failed
        modern = (signals.satellite // 100 == BEIDOU) & _ONLY_BEIDOU_3[signals.code]
        self.beidou_3[signals.satellite[modern] % 100] = True
        return signals.take(
            (signals.kind != DOPPLER) & (epoch.view.elevation_rad >= self._mask_rad[end])[signals.sighting]
        )

    def _group_of(self, satellite: Ints, kind: Ints, ours: Ints, theirs: Ints) -> Ints:
        """Unlike receivers delay the code of BeiDou-2 and BeiDou-3 differently, so these share no clock."""
        system = satellite // 100
        apart = (system == BEIDOU) & (kind == CODE) & self.beidou_3[satellite % 100]
        key = np.ravel_multi_index((system, ours, theirs, kind, apart), (len(SYSTEMS), CODE_LIMIT, CODE_LIMIT, 2, 2))
        keys, first, index = np.unique(key, return_index=True, return_inverse=True)
        for each, row in zip(keys.tolist(), first.tolist(), strict=True):
            if each not in self._numbers and len(self.groups) < MAX_GROUPS:
                self._numbers[each], names = len(self.groups), (code_name(ours[row]), code_name(theirs[row]))
                self.groups.append(SignalGroup(SYSTEMS[system[row]], *names, bool(kind[row] == PHASE), ()))
        return np.array([self._numbers.get(each, -1) for each in keys.tolist()], np.int64)[index]

    def _differences(self, rover: ReceiverEpoch, ours: Signals, theirs: Signals, group: Ints) -> Differences:
        age_s = (rover.time_ns - theirs.time_ns) / SECOND_NS
        misfit_m, orbits = ours.misfit_m - theirs.misfit_m - theirs.rate_m_s * age_s, (self.base or rover).orbits
        if (unlike := (ours.record != theirs.record) | (orbits is not rover.orbits)).any():
            misfit_m[unlike] += record_change_m(rover, ours.record[unlike], orbits, theirs.record[unlike])
        at_rover, at_base = (CODE_LIMIT * each.satellite + each.code for each in (ours, theirs))
        return Differences(
            group=group,
            satellite=ours.satellite,
            sighting=ours.sighting,
            is_phase=ours.kind == PHASE,
            misfit_m=misfit_m,
            wavelength_m=ours.wavelength_m,
            cn0_dbhz=np.column_stack([ours.cn0_dbhz, theirs.cn0_dbhz]),
            half_cycle=ours.half_cycle | theirs.half_cycle,
            losses=self._losses[0, at_rover] + self._losses[1, at_base],
            base_clock_ns=theirs.clock_ns,
            age_s=np.abs(age_s),
        )


def _carried_on(now: Signals, then: Signals, time_ns: int) -> Signals:
    """The base's new values with their rates, and the earlier ones that they do not replace, on the new clock.

    The ionosphere moves a phase by decimetres in half a minute, but steadily, so an aged value follows its rate.
    """
    keys = [(3 * each.satellite + each.kind) * CODE_LIMIT + each.code for each in (now, then)]
    _, ours, theirs = np.intersect1d(keys[0], keys[1], return_indices=True)
    lapse_s, clock = (time_ns - then.time_ns) / SECOND_NS, _clocks(then)
    change_m = np.full(len(clock), np.nan)
    change_m[theirs] = now.misfit_m[ours] - (then.misfit_m + then.rate_m_s * lapse_s)[theirs]
    clock_m = medians(clock, change_m, _CLOCKS)[clock]

    # Rates are against the middle one of all phases, so that a test for slips can give them all one clock
    fresh = (then.kind == PHASE) & (then.clock_ns == then.clock_ns[theirs].max(initial=0)) & (lapse_s > 0)
    change_m -= medians(np.zeros_like(clock), np.where(fresh, change_m, np.nan), 1)
    sound = fresh & (np.abs(change_m) < SLIP_M + FASTEST_M_S * lapse_s)
    sound[theirs] &= now.record[ours] == then.record[theirs]
    gain_m_s = np.where(sound, change_m, 0.0) * -np.expm1(-lapse_s / RATE_MEMORY_S) / lapse_s.clip(min=1e-3)
    rate_m_s = np.zeros(len(now.kind))
    rate_m_s[ours] = (then.rate_m_s + gain_m_s)[theirs]

    moved_on = np.isfinite(clock_m)
    kept = moved_on | ~np.isin(clock, _clocks(now))
    kept[theirs] = False
    then = replace(
        then, misfit_m=then.misfit_m + np.nan_to_num(clock_m), clock_ns=np.where(moved_on, time_ns, then.clock_ns)
    )
    return Signals.joined([replace(now, rate_m_s=rate_m_s), then.take(kept)])


def _clocks(signals: Signals) -> Ints:
    """A number for each row's system, kind and band."""
    return (3 * (signals.satellite // 100) + signals.kind) * 10 + signals.code // BAND_STEP


def _slots(signals: Signals) -> Ints:
    """A number for each row's satellite, kind and band."""
    return (3 * signals.satellite + signals.kind) * 10 + signals.code // BAND_STEP


_ONLY_BEIDOU_3 = np.array([is_new_beidou_signal(code_name(code)) for code in range(CODE_LIMIT)])
