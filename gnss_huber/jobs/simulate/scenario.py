"""What to simulate. Times that end in `_s` count from the scenario's start."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from gnss_huber.core.antennas import Antenna
from gnss_huber.core.arrays import Floats
from gnss_huber.core.errors import UsageError
from gnss_huber.core.findings import Finding
from gnss_huber.core.frames import cartesian
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import SECOND_NS, from_datetime

SIGNALS = {
    "G": ("1C", "2W", "5Q"),
    "R": ("1C", "2C", "3Q"),
    "E": ("1C", "7Q", "5Q"),
    "C": ("2I", "7I", "6I"),
    "J": ("1C", "2L", "5Q"),
}
LEAP_NS = 18 * SECOND_NS  # GPS time minus UTC since 2017
_MOST_EPOCHS = 500_000  # about 6 GB with every system on three bands
_MOST_STOPS = 1000
_STOP_S, _WALK_S = 10.0, 20.0
_SPACING_M, _IN_A_ROW = 20.0, 5  # of the stops


@dataclass(frozen=True)
class Stop:
    """One occupation of a stop-and-go survey, placed from the receiver's own position. It walks between stops."""

    name: str
    start_s: float
    end_s: float
    east_m: float = 0.0
    north_m: float = 0.0
    antenna_height_m: float = 2.0


@dataclass(frozen=True)
class Receiver:
    """One receiver's session. Its marker and its start choose its random numbers."""

    marker: str
    east_m: float = 0.0  # from the scenario's origin, following the ellipsoid
    north_m: float = 0.0
    up_m: float = 0.0  # the difference in ellipsoidal height
    start_s: float = 0.0
    duration_s: float | None = None  # by default, until the scenario ends
    interval_s: float | None = None  # by default, the scenario's
    gaps_s: tuple[tuple[float, float], ...] = ()  # spans with no epochs, through which it keeps lock
    antenna_height_m: float = 1.5
    written_height_m: float | None = None  # what the header says, if not the truth
    antenna: str = "SIMULATED       NONE"
    calibration: Antenna | None = None  # how the antenna really behaves; by default, as a point
    speed_m_s: float = 0.0  # above zero it flies a survey pattern and takes photos
    ahead_m: float | None = None  # if it shares a boat on that course: how far it is from the stern
    stops: tuple[Stop, ...] = ()
    marks_stops: bool = True  # in its own file
    forest: bool = False
    canyon: bool = False  # between the walls of a street, with underpasses. With a speed it drives
    outliers: int = 0  # fewer are planted if the session has no room for them
    slips: int = 0
    clock_jumps: int = 0  # of 1 ms each, in code and phase alike
    code_only: bool = False


@dataclass(frozen=True)
class Scenario:
    """The sky, the noise, and the usual pair of receivers. The base stands at the origin."""

    duration_s: float = 1500.0
    interval_s: float = 30.0
    systems: str = SYSTEMS
    bands: int = 2  # the first so many of SIGNALS
    seed: int = 1

    baseline_m: float = 2000.0  # towards the north-east
    height_difference_m: float = 10.0
    speed_m_s: float = 0.0
    moving_base: bool = False  # the base is at a boat's stern, and the rover `baseline_m` ahead of it
    stops: tuple[Stop, ...] = ()
    field_book: bool = False  # the stops are told there, and not in the rover's file
    forest: bool = False
    canyon: bool = False
    outliers: int = 8
    slips: int = 3
    clock_jumps: int = 0
    base_interval_s: float | None = None

    start: str = "2024-03-12T10:00:00"  # GPS time, from 2017 on
    origin: tuple[float, float, float] = (36.0, 138.0, 600.0)  # latitude, longitude, height: under QZSS and BeiDou
    code_sd_m: float = 0.15  # white noise, times sqrt(1 + 1/sin² elevation); twice that for GLONASS code
    phase_sd_m: float = 0.0015
    doppler_sd_m_s: float = 0.01
    outlier_sigmas: tuple[float, float] = (10.0, 40.0)  # least and most, in σ of the rover-minus-base noise
    multipath: float = 0.0  # noise that is correlated in time, as a multiple of the white; a forest adds 1
    correlation_s: float = 100.0
    ionosphere: float = 1.0  # scales a vertical delay of 3 m on L1, which varies by about 1 mm per km
    storm: float = 0.0  # scales short waves in it, which move L1 by up to 0.3 m in 15 s and differ by 5 cm per km
    weather: float = 1.0  # scales the wet delay that no model knows: 2 cm, which varies by about 0.3 mm per km
    orbit_error_m: float = 0.0  # root mean square of the broadcast orbits, along the track

    def __post_init__(self) -> None:
        for name, value, least, most in (
            ("duration in seconds", self.duration_s, 0.01, 31 * 86_400),
            ("interval in seconds", self.interval_s, 0.01, 3600),
            ("baseline in metres", self.baseline_m, 0, 1_000_000),
            ("speed in metres a second", self.speed_m_s, 0, 100),
            ("number of bands", self.bands, 1, 3),
            ("number of outliers", self.outliers, 0, 10**7),
            ("number of slips", self.slips, 0, 10**5),
            ("seed", self.seed, 0, 2**63),
        ):
            _check_range(name, value, least, most)
        if not self.systems or set(self.systems) - set(SYSTEMS):
            raise UsageError(Finding("simulated-systems", typed=self.systems, letters=SYSTEMS))
        if self.duration_s / self.interval_s > _MOST_EPOCHS:
            raise UsageError(
                Finding("simulated-too-long", most=_MOST_EPOCHS, duration_s=self.duration_s, interval_s=self.interval_s)
            )

    @property
    def start_ns(self) -> int:
        return int(from_datetime(self.start))

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(self.duration_s * SECOND_NS)

    @property
    def origin_xyz_m(self) -> Floats:
        return cartesian(*self.origin)

    @property
    def base(self) -> Receiver:
        """A base at its own rate runs until it has an epoch beyond the rover's last."""
        duration_s = self.duration_s + self.base_interval_s if self.base_interval_s else None
        base = Receiver("BASE", duration_s=duration_s, interval_s=self.base_interval_s)
        return self._aboard(base, 0.0) if self.moving_base else base

    @property
    def rover(self) -> Receiver:
        rover = Receiver(
            "ROVER",
            east_m=0.8 * self.baseline_m,
            north_m=0.6 * self.baseline_m,
            up_m=self.height_difference_m,
            antenna_height_m=0.0 if self.speed_m_s else 2.0,
            speed_m_s=self.speed_m_s,
            stops=self.stops,
            marks_stops=not self.field_book,
            forest=self.forest,
            canyon=self.canyon,
            outliers=self.outliers,
            slips=self.slips,
            clock_jumps=self.clock_jumps,
        )
        return self._aboard(rover, self.baseline_m) if self.moving_base else rover

    def _aboard(self, receiver: Receiver, ahead_m: float) -> Receiver:
        return replace(
            receiver, east_m=0, north_m=0, up_m=0, antenna_height_m=0, speed_m_s=self.speed_m_s, ahead_m=ahead_m
        )

    def with_walk(self, count: int) -> "Scenario":
        """As a stop-and-go survey of so many stops, which a field book tells."""
        stops = walk(count)
        return replace(self, stops=stops, duration_s=stops[-1].end_s + _WALK_S, field_book=True)

    def random(self, *purpose: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that turning one knob leaves all other draws as they were."""
        return np.random.default_rng([self.seed, zlib.crc32(" ".join(map(str, purpose)).encode())])


def walk(count: int) -> tuple[Stop, ...]:
    """To and fro over a field, with a shorter pole at every seventh stop. From four stops on, the last is a revisit."""
    _check_range("number of stops", count, 1, _MOST_STOPS)
    stops = []
    for index in range(count):
        point = max(index - 2 * _IN_A_ROW + 1, 0) if index == count - 1 >= 3 else index
        row, place = divmod(point, _IN_A_ROW)
        east_m, north_m = _SPACING_M * (_IN_A_ROW - 1 - place if row % 2 else place), _SPACING_M * row
        start_s = _WALK_S + index * (_STOP_S + _WALK_S) + 3 * _WALK_S * (point != index)
        stops.append(
            Stop(str(101 + point), start_s, start_s + _STOP_S, east_m, north_m, 1.8 if index % 7 == 6 else 2.0)
        )
    return tuple(stops)


def _check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise UsageError(Finding("simulated-out-of-range", name=name, value=value, least=least, most=most))
