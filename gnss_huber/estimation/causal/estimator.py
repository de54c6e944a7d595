"""The causal estimator as its callers see it: epochs go in as they come, and a position comes out for each."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gnss_huber.core.antennas import Calibrations
from gnss_huber.core.arrays import Floats, Ints
from gnss_huber.core.observations import Observations
from gnss_huber.core.signals import satellite_name
from gnss_huber.core.times import SECOND_NS
from gnss_huber.estimation.causal.base_motion import BaseMotion
from gnss_huber.estimation.causal.pairing import MAX_BASE_AGE_S
from gnss_huber.estimation.causal.receiver import BAND_STEP, CODE, ReceiverEpoch, model_epochs
from gnss_huber.estimation.causal.recursion import AT_REST, Recursion, Solved
from gnss_huber.model.by_label import changes
from gnss_huber.model.differencing.epochs import SAME_EPOCH_S
from gnss_huber.model.differencing.pairing import wanted_satellites
from gnss_huber.model.epoch_fit import OUTLIER_SD, Design, fit_robustly, precision_m2
from gnss_huber.model.linearise import LARGEST_PDOP
from gnss_huber.model.occupations import MOVING
from gnss_huber.model.receiver.single_point import MAX_SCATTER, MAX_SD_3D_M, RANGE_ERROR_M
from gnss_huber.model.receiver.station import station_at
from gnss_huber.physics.orbits import Orbits
from gnss_huber.settings import Settings

MOST_WAITING = 600  # epochs of the base that are ahead of the rover: a minute at 10 Hz
LINEAR_M = 1000.0  # a position that lies further from where its epoch was modelled is not to be trusted


@dataclass(frozen=True)
class Position:
    time_ns: int  # GPS time, which is the rover's tag less its clock error, to a microsecond
    xyz_m: Floats  # (3,) of the marker
    covariance_m2: Floats  # (3, 3) Earth-fixed
    status: str  # fixed, float, code, bridged, or single where no base serves
    satellites: int
    age_s: float  # of the base's newest epoch; NaN if there has been none
    ratio: float  # of the test that accepted the integers; 0 unless fixed
    pdop: float
    hdop: float
    velocity_m_s: Floats  # (3,) Earth-fixed; NaN if nothing measures it
    flagged: tuple[str, ...] = ()  # the outliers, as "G05 1C phase"
    base_m: Floats | None = None  # (3,) the base's marker at that time, if it serves
    base_sd_m: float = 0.0  # on each axis, if it moves. The position has this error too, beside its covariance


class CausalEstimator:
    """Nothing in it grows with time. Assign new `orbits` whenever navigation data arrives."""

    def __init__(self, settings: Settings, calibrations: Calibrations | None = None) -> None:
        self.settings, self.calibrations = settings, calibrations
        self.orbits: Orbits | None = None
        self.recursion, self.base_motion = Recursion(settings), BaseMotion()
        self._wanted = wanted_satellites(settings)
        self._waiting: deque[ReceiverEpoch] = deque(maxlen=MOST_WAITING)
        self._last: ReceiverEpoch | None = None  # of the rover
        self._base_near_m = np.zeros(3)  # where the base was last

    def add_base(
        self, base: Observations, marker_m: ArrayLike | None, epochs: Ints | None = None, first: int = 0
    ) -> None:
        """New epochs of the base. Each serves from its own time on. With another marker, the estimate starts anew.

        A base that moves has no marker to give. Of a longer file, only some `epochs` may be given. The flags of the
        others still count, from `first` on.
        """
        epochs = np.arange(len(base.time_ns)) if epochs is None else epochs
        if self.orbits and len(epochs):
            station = station_at(base, epochs, self.settings.base_height_m, self.calibrations)
            moves = self.settings.moving_base
            site_m = self._base_near_m if moves else np.array(marker_m, dtype=float)
            modelled = model_epochs(base, epochs, station, self.orbits, self._wanted, site_m, moves=moves, first=first)
            self._waiting += (epoch for epoch in modelled if epoch.marker_m.any())
            self._base_near_m = modelled[-1].marker_m

    def update(self, rover: Observations) -> Position | None:
        """The position at the last of these new epochs. Of earlier ones, only the flags count."""
        point = AT_REST if self.settings.mode == "static" else MOVING
        for epoch, solved in self.follow(rover, np.arange(len(rover.time_ns))[-1:], np.array([point])):
            return self._position(epoch, solved) if solved and solved.status else self._single_point(epoch)
        return None

    def follow(
        self, rover: Observations, epochs: Ints, points: Ints, first: int = 0
    ) -> Iterator[tuple[ReceiverEpoch, Solved | None]]:
        """One step for each of these `epochs`, as in `add_base`. `points` are their occupations, or MOVING."""
        if not self.orbits or not len(epochs):
            return
        station = station_at(rover, epochs, self.settings.rover_height_m, self.calibrations)
        near_m = self._last.marker_m if self._last else self._base_near_m
        modelled = model_epochs(rover, epochs, station, self.orbits, self._wanted, near_m, moves=True, first=first)
        for epoch, point in zip(modelled, points.tolist(), strict=True):
            last_ns = self._last.time_ns if self._last else None
            if last_ns is not None and epoch.time_ns < last_ns - MAX_BASE_AGE_S * SECOND_NS:  # the clock was wrong
                self.recursion = Recursion(self.settings)
            elif last_ns is not None and epoch.time_ns <= last_ns:
                continue
            if epoch.marker_m.any():
                self._last = epoch
                self._take_base(epoch.time_ns + round(SAME_EPOCH_S * SECOND_NS))
                yield epoch, self.recursion.step(epoch, point)

    @property
    def sky(self) -> list[dict[str, str | float | None]]:
        """The satellites with an orbit that the rover tracked at its last epoch, with their strongest signal."""
        if not self._last:
            return []
        signals, view = self._last.signals, self._last.view
        order = np.lexsort((-signals.cn0_dbhz, signals.satellite))
        rows = signals.take(order[changes(signals.satellite[order])])
        return [
            {
                "satellite": satellite_name(satellite),
                "azimuth_deg": float(np.degrees(view.azimuth_rad[sighting])),
                "elevation_deg": float(np.degrees(view.elevation_rad[sighting])),
                "cn0_dbhz": float(cn0_dbhz) if np.isfinite(cn0_dbhz) else None,
            }
            for satellite, sighting, cn0_dbhz in zip(rows.satellite, rows.sighting, rows.cn0_dbhz, strict=True)
        ]

    def _take_base(self, until_ns: int) -> None:
        due = [epoch for epoch in self._waiting if epoch.time_ns <= until_ns]
        self._waiting = deque((epoch for epoch in self._waiting if epoch.time_ns > until_ns), MOST_WAITING)
        for epoch in sorted(due, key=lambda each: each.time_ns):
            pairing = self.recursion.pairing
            if pairing.base and epoch.time_ns < pairing.base.time_ns:
                continue
            if not self.settings.moving_base:
                self.base_motion.take(epoch)
            if not self.base_motion.has_moved:
                pairing.take_base(epoch)
            elif pairing.base:
                self.recursion = Recursion(self.settings)

    def _position(self, rover: ReceiverEpoch, solved: Solved) -> Position:
        rows, groups = solved.weighted.rows, self.recursion.pairing.groups
        flagged = np.flatnonzero(np.abs(solved.normalised) > OUTLIER_SD)
        names = [(satellite_name(rows.satellite[row]), groups[rows.group[row]]) for row in flagged]
        outliers = tuple(f"{satellite} {group.signal} {group.kind}" for satellite, group in names)
        used = rows.satellite, rows.sighting
        covariance_m2, base = solved.covariance_m2 + solved.systematic_m2, self.recursion.pairing.base
        position = self._described(rover, solved.xyz_m, covariance_m2, solved.status, *used)
        return replace(position, base_m=solved.base_m, base_sd_m=base.marker_sd_m if base else 0.0, flagged=outliers)

    def _single_point(self, rover: ReceiverEpoch) -> Position | None:
        """From one code of each satellite. The ionosphere is not modelled, and counts as noise."""
        signals, elevation_rad = rover.signals, rover.view.elevation_rad[rover.signals.sighting]
        code = np.flatnonzero((signals.kind == CODE) & (elevation_rad >= np.radians(self.settings.elevation_mask_deg)))
        code = code[changes(signals.satellite[code])]
        rows = signals.take(code)
        clock = 10 * (rows.satellite // 100) + rows.code // BAND_STEP
        design = Design(np.zeros(len(code), np.int32), 1, clock, rover.view.slope, rows.sighting)
        fit = fit_robustly(design, rows.misfit_m, RANGE_ERROR_M / np.sqrt(np.sin(elevation_rad[code]).clip(min=0.05)))
        if not (
            fit.sd_3d_m[0] < MAX_SD_3D_M and fit.scatter[0] < MAX_SCATTER and np.linalg.norm(fit.shift_m) < LINEAR_M
        ):
            return None
        xyz_m, covariance_m2 = rover.marker_m + fit.shift_m[0], fit.covariance_m2[0] * max(fit.scatter[0], 1.0) ** 2
        return self._described(rover, xyz_m, covariance_m2, "single", rows.satellite, rows.sighting)

    def _described(
        self, rover: ReceiverEpoch, xyz_m: Floats, covariance_m2: Floats, status: str, satellite: Ints, sighting: Ints
    ) -> Position:
        """`satellite` and `sighting` are those of the rows that were used."""
        base, motion = self.recursion.pairing.base, self.recursion.motion
        satellite, first = np.unique(satellite, return_index=True)
        azimuth, elevation = rover.view.azimuth_rad[sighting[first]], rover.view.elevation_rad[sighting[first]]
        slope = np.column_stack(
            [np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)]
        )
        dilution = precision_m2(Design(np.zeros(len(first), np.int32), 1, satellite // 100, slope), 1.0)[0].diagonal()
        pdop, hdop = (
            np.sqrt([dilution.sum(), dilution[:2].sum()]) if dilution.sum() < LARGEST_PDOP**2 else (np.nan,) * 2
        )
        return Position(
            time_ns=rover.time_ns - round(rover.clock_s * 1e6) * 1000,
            xyz_m=xyz_m,
            covariance_m2=covariance_m2,
            status=status,
            satellites=len(satellite),
            age_s=abs(rover.time_ns - base.time_ns) / SECOND_NS if base else np.nan,
            ratio=self.recursion.integers.ratio if status == "fixed" else 0.0,
            pdop=float(pdop),
            hdop=float(hdop),
            velocity_m_s=motion.measured_m_s,
        )
