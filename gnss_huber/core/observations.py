"""What one receiver measured, whatever the files that held it looked like."""

from dataclasses import dataclass, field

import numpy as np

from gnss_huber.core.arrays import Columns, Floats, Ints, Mask
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import displaced
from gnss_huber.core.signals import SYSTEMS

LLI_LOST_LOCK = 1  # bits of the loss-of-lock indicator (LLI)
LLI_HALF_CYCLE = 2


@dataclass(frozen=True)
class SignalSeries(Columns):
    """One signal of one system. A row per epoch and satellite with any value, sorted by epoch and then PRN."""

    epoch: Ints  # (n,) int32, index into Observations.time_ns
    prn: Ints  # (n,) uint8
    code_m: Floats  # (n,) NaN where missing
    phase_cycles: Floats  # (n,) whole-wavelength cycles, NaN where missing
    doppler_hz: Floats  # (n,) float32, positive for a satellite that approaches; NaN where missing
    cn0_dbhz: Floats  # (n,) float32, NaN where missing
    lli: Ints  # (n,) uint8, LLI_LOST_LOCK and LLI_HALF_CYCLE bits

    @property
    def value_count(self) -> int:
        """Of code and phase."""
        return int(np.count_nonzero(~np.isnan(self.code_m)) + np.count_nonzero(~np.isnan(self.phase_cycles)))


@dataclass(frozen=True)
class Setup:
    """Where and how the antenna stood, from `first_epoch` until the next setup."""

    first_epoch: int
    marker: str = ""
    antenna: str = ""  # the 20 characters of the IGS name: type, then radome in the last four
    offset_enu_m: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from the marker to the antenna reference point
    moving: bool = False  # epoch flag 2 said that the antenna moves from here on
    new_site: bool = False  # epoch flag 3 began an occupation here
    height_known: bool = True  # or else the file gives none, and zero stands in
    height_source: str = "header"  # of a height that is known
    antenna_xyz_m: tuple[float, float, float] | None = None  # of the reference point, where a station's message gave it
    antenna_serial: str = ""
    antenna_azimuth_deg: float = 0.0  # of the antenna's north mark, clockwise from true north
    at_phase_centre: bool = False  # lever arms start at the phase centre, so the reference point need not be known

    @property
    def mounting(self) -> tuple[str, str, float]:
        """What `Calibrations.find` asks for."""
        return self.antenna, self.antenna_serial, self.antenna_azimuth_deg

    @property
    def marker_xyz_m(self) -> tuple[float, float, float] | None:
        """Under `antenna_xyz_m`."""
        if self.antenna_xyz_m is None:
            return None
        return displaced(self.antenna_xyz_m, np.negative(self.offset_enu_m))


@dataclass(frozen=True)
class Observations:
    name: str  # for messages: the file, folder or pattern as the user typed it
    time_ns: Ints  # (K,) int64 time tags in GPS time, strictly rising, with the receiver's clock error left in
    power_failure: Mask  # (K,) epoch flag 1: every phase starts anew
    signals: dict[tuple[str, str], SignalSeries]  # by system and RINEX 3 band and attribute, as ("G", "1C")
    setups: tuple[Setup, ...]  # the first begins at epoch 0
    receiver: str = ""  # the receiver's type
    header_xyz_m: tuple[float, float, float] | None = None  # None where missing or zero
    glonass_channels: dict[int, int] = field(default_factory=dict)  # by PRN
    event_time_ns: tuple[int, ...] = ()  # epoch flag 5, rising
    events_in_gps_time: bool = False  # or else, as RINEX has it, with the clock error of the tags
    skipped: dict[str, int] = field(default_factory=dict)  # code and phase values read but not in `signals`, by reason
    passed_over: dict[str, int] = field(default_factory=dict)  # whatever else was not used, by what it is and why
    glonass_biases_m: dict[str, float] = field(default_factory=dict)  # by signal, where RTCM's message 1230 gave them
    warnings: tuple[Finding, ...] = ()

    @property
    def systems(self) -> str:
        return "".join(system for system in SYSTEMS if any(key[0] == system for key in self.signals))
