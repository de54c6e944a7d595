"""Signal groups: the measurements that share one receiver clock, and the choice of tracking codes for them."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from gnss_huber._runtime.cores import side_by_side
from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.core.signals import BAND_HZ, SYSTEMS
from gnss_huber.model.differencing.epochs import Epochs
from gnss_huber.model.receiver.lookup import on_band, rows_at, take
from gnss_huber.model.receiver.sky import Sky

# A satellite stays with a band's commonest pair of codes while that holds this share of what its best pair holds,
# because a satellite alone in a group contributes nothing.
MIN_SHARE_OF_BEST = 0.6
FIRST_BEIDOU_3 = 19


@dataclass(frozen=True)
class SignalGroup:
    system: str
    rover_code: str  # band and attribute, as "1C"
    base_code: str
    is_phase: bool
    prns: tuple[int, ...]

    @property
    def band(self) -> str:
        return self.rover_code[0]

    @property
    def signal(self) -> str:
        return self.rover_code if self.rover_code == self.base_code else f"{self.rover_code}/{self.base_code}"

    @property
    def kind(self) -> str:
        return "phase" if self.is_phase else "code"


def values_of(series: SignalSeries, is_phase: bool) -> Floats:
    return series.phase_cycles if is_phase else series.code_m


def choose_groups(
    rover: Observations, base: Observations, epochs: Epochs, sky: Sky, usable: Mask, beidou_3: Mask
) -> list[SignalGroup]:
    """For each satellite and band one pair of tracking codes for code, and one for phase."""

    def of_system(system: str) -> list[SignalGroup]:
        rows, groups = np.flatnonzero(usable & (sky.satellite // 100 == SYSTEMS.index(system))), []
        epoch, prn = sky.epoch[rows], (sky.satellite[rows] - 100 * SYSTEMS.index(system)).astype(np.uint8)
        ends = (rover, epochs.rover.astype(np.int32)[epoch]), (base, epochs.before.astype(np.int32)[epoch])
        for band in BAND_HZ[system]:
            if not (on_band(rover, system, band) and on_band(base, system, band)):
                continue
            at_rover, at_base = (_presence(each, system, band, own_epoch, prn) for each, own_epoch in ends)
            for is_phase in (False, True):
                counts: dict[tuple[str, str], Ints] = {
                    (ours, theirs): np.bincount(prn[at_rover[ours][is_phase] & at_base[theirs][is_phase]], None, 100)
                    for ours, theirs in product(at_rover, at_base)
                }
                for codes, prns in _share_out(counts):
                    # Unlike receivers delay the code of BeiDou-2 and BeiDou-3 differently, so these share no clock.
                    parts = [prns[~beidou_3[prns]], prns[beidou_3[prns]]] if system == "C" and not is_phase else [prns]
                    groups += [
                        SignalGroup(system, *codes, is_phase, tuple(part.tolist())) for part in parts if len(part) > 1
                    ]
        return groups

    return [group for groups in side_by_side(*(partial(of_system, system) for system in SYSTEMS)) for group in groups]


def _presence(observations: Observations, system: str, band: str, epoch: Ints, prn: Ints) -> dict[str, list[Mask]]:
    """By tracking code, where there is code and where there is phase."""
    present = {}
    for code, series in on_band(observations, system, band).items():
        rows = rows_at(series, epoch, prn)
        present[code] = [np.isfinite(take(values_of(series, is_phase), rows)) for is_phase in (False, True)]
    return present


def _share_out(counts: dict[tuple[str, str], Ints]) -> list[tuple[tuple[str, str], Ints]]:
    """Give each PRN to one pair of codes, fullest pair first. Like codes win a near tie."""
    best = np.max([np.zeros(100), *counts.values()], axis=0)
    waiting = best > 0
    shares: list[tuple[tuple[str, str], Ints]] = []
    while waiting.any():
        fit = {pair: waiting & (count >= MIN_SHARE_OF_BEST * best) for pair, count in counts.items()}
        _, pair = max(
            ((counts[pair][fit[pair]].sum() * (1.05 if pair[0] == pair[1] else 1.0), -rank), pair)
            for rank, pair in enumerate(counts)
        )
        shares.append((pair, np.flatnonzero(fit[pair])))
        waiting &= ~fit[pair]
    return shares


def is_new_beidou_signal(code: str) -> bool:
    """Whether only BeiDou-3 sends this tracking code."""
    return code[0] in "158" or code in ("7D", "7P", "7Z")


def is_beidou_3(*receivers: Observations) -> Mask:
    """(100,) by PRN. New satellites take over low numbers, so there the signals tell: only BeiDou-2 sends B2I."""
    new, old, shows_b2i = np.zeros((3, 100), dtype=bool)
    for observations in receivers:
        tracked, with_b2i = np.zeros((2, 100), dtype=bool)
        for (system, code), series in observations.signals.items():
            if system == "C":
                sent = np.bincount(series.prn, minlength=256)[:100] > 0
                tracked |= sent
                with_b2i |= sent & (code in ("7I", "7Q", "7X"))
                new |= sent & is_new_beidou_signal(code)
        old |= with_b2i
        shows_b2i |= tracked & with_b2i[:FIRST_BEIDOU_3].any()
    return (np.arange(100) >= FIRST_BEIDOU_3) | new | (shows_b2i & ~old)
