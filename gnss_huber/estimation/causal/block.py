"""One epoch as a block for the solver's window.

β holds a clock for each signal group. γ holds the position, the ambiguities, knots of the atmosphere on a fixed grid
of time, and the biases between the receivers. Each entry has a key, whose first item says what it is.
"""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np

from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.signals import BAND_HZ, CHANNEL_STEP_HZ, LIGHT_M_S
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.baseline_data import are_alike
from gnss_huber.estimation.causal.arcs import LiveArcs
from gnss_huber.estimation.causal.noise import Weighted
from gnss_huber.estimation.causal.pairing import Differences
from gnss_huber.estimation.causal.receiver import ReceiverEpoch
from gnss_huber.estimation.concluding.status import systematic_m2
from gnss_huber.estimation.preparing.antennas import judge_antennas
from gnss_huber.estimation.preparing.stage import session_priors_m
from gnss_huber.model.by_label import changes
from gnss_huber.model.design.delays import DELAYS, KNOT_CORRELATION
from gnss_huber.model.design.session_parameters import LOWER_BANDS_M
from gnss_huber.model.differencing.signal_groups import SignalGroup
from gnss_huber.model.slips import UNBROKEN
from gnss_huber.settings import Settings
from gnss_huber.solver.session import Session, SparseRows

Key = tuple[Any, ...]

DATUM_M = 1.0  # the prior of the first ambiguity of a group. Nothing else tells it, so its size moves no position
RENEWED_M = 100.0  # the priors follow the rover in steps of this length


class Line:
    """What follows from the two ends: which session parameters the model has, and their priors."""

    def __init__(self, settings: Settings) -> None:
        self.priors_m: dict[str, float] = {}
        self.alike = False  # the receivers are of one type
        self._settings = settings
        self._lasting_m2, self._by_phase = np.zeros((2, 3, 3))  # the two parts of the systematic errors
        self._base_m, self._vector_m = np.full((2, 3), np.nan)
        self._equipment: list[object] = []

    def follow(self, rover: ReceiverEpoch, base: ReceiverEpoch, rover_m: Floats) -> bool:
        """Say whether a base that should be at rest has another marker."""
        moved = not (self._settings.moving_base or np.array_equal(self._base_m, base.marker_m))
        vector_m = rover_m - base.marker_m
        equipment: list[object] = [(end.observations.setups, end.observations.receiver) for end in (rover, base)]
        if moved or equipment != self._equipment or np.linalg.norm(vector_m - self._vector_m) > RENEWED_M:
            self._base_m, self._vector_m, self._equipment = base.marker_m, vector_m, equipment
            ends = {"rover": (rover.observations, rover.station), "base": (base.observations, base.station)}
            antennas, self.alike = judge_antennas(ends, (), False), are_alike(rover.observations, base.observations)
            share = float(rover.orbits.is_precise(rover.signals.record).sum()) / max(len(rover.signals.record), 1)
            biased = self._settings.fix and not self.alike
            self.priors_m = session_priors_m(rover_m[None], base.marker_m, antennas, share, biased)
            self._lasting_m2 = systematic_m2(rover_m[None], base.marker_m, 0.0, share, antennas.height_sd_m)[0]
            self._by_phase = systematic_m2(rover_m[None], rover_m, 1.0, share, 0.0)[0]
        return moved

    def drift_m(self, phases: Weighted, lapse_s: float) -> Floats:
        """The standard deviation of what the ionosphere does to each phase in this time."""
        delay, rows = DELAYS["ionosphere"], phases.rows
        rate_m_s = self.priors_m.get("ionosphere", 0.0) * np.sqrt(2 * (1 - KNOT_CORRELATION)) / delay.spacing_s
        slant = 1 / np.sin(phases.elevation_rad).clip(min=1 / 3)  # the obliquity, roughly
        return np.abs(rate_m_s * lapse_s * slant * delay.on_signals(rows.is_phase, rows.wavelength_m))

    def systematic_m2(self, phase_sd_m: float) -> Floats:
        return self._lasting_m2 + phase_sd_m**2 * self._by_phase


class Block:
    """Gathers the columns of Z, and below the measurements the rows of priors and of the motion."""

    def __init__(self, rows: Differences, live: Container[Key]) -> None:
        self.rows, self.live = rows, live
        self.column: dict[Key, int] = {}
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._priors: list[tuple[dict[int, float], float, float]] = []  # coefficients by column, value and threshold

    def columns(self, keys: Iterable[Key]) -> Ints:
        return np.array([self.column.setdefault(key, len(self.column)) for key in keys], np.int64)

    def observe(self, rows: Ints, columns: Ints, coefficients: Floats) -> None:
        self._entries.append((rows, columns, coefficients))

    def add_prior(self, coefficients: dict[Key, float], value: float = 0.0, threshold: float = np.inf) -> None:
        """A row of unit variance."""
        self._priors.append(
            (dict(zip(self.columns(coefficients), coefficients.values(), strict=True)), value, threshold)
        )

    def add_position(self, keys: list[Key], slope: Floats, prior_m: float) -> None:
        for key, along in zip(keys, slope.T, strict=True):
            self._add_constant(key, along, prior_m)

    def add_link(self, before: list[Key], keys: list[Key], step_m: Floats, covariance_m2: Floats, c: float) -> None:
        """One position less the one before is this step."""
        for row in np.linalg.inv(np.linalg.cholesky(covariance_m2)):
            self.add_prior(dict(zip(keys + before, [*row, *-row], strict=True)), row @ step_m, c)

    def add_ambiguities(self, arcs: LiveArcs) -> None:
        """A group in which no arc goes on gets a datum."""
        phase, keys = np.flatnonzero(self.rows.is_phase), arc_keys(arcs.number)
        self.observe(phase, self.columns(keys), np.ones(len(phase)))
        group = self.rows.group[phase]
        for index in set(group.tolist()) - set(group[arcs.reason == UNBROKEN].tolist()):
            self.add_prior({keys[group.searchsorted(index)]: 1 / DATUM_M})

    def _add_constant(self, key: Key, coefficients: Floats, prior_m: float) -> None:
        """One that lasts, with a coefficient for each measurement."""
        rows = np.flatnonzero(coefficients)
        self.observe(rows, self.columns([key]).repeat(len(rows)), coefficients[rows])
        if key not in self.live:
            self.add_prior({key: 1 / prior_m})

    def _add_delay(self, kind: str, rover: ReceiverEpoch, prior_m: float) -> None:
        delay, rows = DELAYS[kind], self.rows
        gain = delay.mapping(rover.view)[rows.sighting] * delay.on_signals(rows.is_phase, rows.wavelength_m)
        if np.isinf(delay.spacing_s):
            self._add_constant((kind,), gain, prior_m)
            return
        knot, since_ns = divmod(rover.time_ns, round(delay.spacing_s * SECOND_NS))
        at, fraction = np.flatnonzero(gain), since_ns / SECOND_NS / delay.spacing_s
        series, index = np.unique(rows.satellite[at] * delay.by_satellite, return_inverse=True)
        for number, share in (knot, 1 - fraction), (knot + 1, fraction):
            for each in series.tolist():
                key, earlier = (kind, each, number), (kind, each, number - 1)
                if key not in self.live:
                    follows = KNOT_CORRELATION if earlier in self.live or earlier in self.column else 0.0
                    scale = 1 / (prior_m * np.sqrt(1 - follows**2))
                    self.add_prior({key: scale, earlier: -follows * scale} if follows else {key: scale})
            self.observe(at, self.columns((kind, each, number) for each in series.tolist())[index], share * gain[at])

    def add_parameters(self, priors_m: dict[str, float], rover: ReceiverEpoch, groups: list[SignalGroup]) -> None:
        """The session parameters of these kinds, as the whole-session model has them."""
        rows = self.rows
        for kind in DELAYS:
            if kind in priors_m:
                self._add_delay(kind, rover, priors_m[kind])
        if "band offset" in priors_m:
            upward = -np.sin(rover.view.elevation_rad)[rows.sighting]
            lower = rows.is_phase & (rows.wavelength_m > LOWER_BANDS_M)
            self._add_constant(("band offset",), upward * lower, priors_m["band offset"])
        if "channel bias" in priors_m:
            centre_hz = np.array([BAND_HZ[group.system][group.band] for group in groups])[rows.group]
            step_hz = np.array([CHANNEL_STEP_HZ.get((group.system, group.band), np.inf) for group in groups])[
                rows.group
            ]
            channel = np.rint((LIGHT_M_S / rows.wavelength_m - centre_hz) / step_hz)
            self._add_constant(("channel bias",), channel * rows.is_phase, priors_m["channel bias"])

    def session(self, y_m: Floats, scale: Floats, threshold: Floats) -> tuple[Session, Floats]:
        """With these values, scales and (n, 2) thresholds of the measurements. Also their rows of Z."""
        count, more = len(y_m), len(self._priors)
        Z = np.zeros((count + more, len(self.column)))
        for rows, columns, coefficients in self._entries:
            Z[rows, columns] = coefficients
        for row, (by_column, _, _) in enumerate(self._priors, count):
            Z[row, list(by_column)] = list(by_column.values())
        clock = np.cumsum(changes(self.rows.group)) - 1
        shape = count + more, int(clock.max(initial=-1)) + 1
        X = SparseRows(np.ones(count), clock, np.arange(count + more + 1).clip(max=count), shape)
        y = np.append(y_m, [value for _, value, _ in self._priors])
        threshold = np.vstack([threshold, np.reshape([(c, c) for _, _, c in self._priors], (more, 2))])
        return Session.of_block(y, X, Z, np.append(scale, np.ones(more)), threshold), Z[:count]


def arc_keys(numbers: Ints) -> list[Key]:
    return [("arc", number) for number in numbers.tolist()]


def is_current(key: Key, time_ns: int) -> bool:
    """Whether an entry that this epoch does not hold may be observed again."""
    if key[0] in DELAYS and len(key) > 1:
        return key[2] >= time_ns // round(DELAYS[key[0]].spacing_s * SECOND_NS)
    return len(key) == 1
