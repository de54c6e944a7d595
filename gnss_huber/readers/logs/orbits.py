"""Decoded orbit messages, dated and put in the order of a navigation file."""

from dataclasses import dataclass

import numpy as np

from gnss_huber.core.arrays import Floats, Ints, Mask
from gnss_huber.core.ephemerides import NavigationRecord
from gnss_huber.core.signals import SYSTEMS
from gnss_huber.core.times import BEIDOU_LAG_NS, DAY_NS, SECOND_NS, WEEK_NS, from_datetime
from gnss_huber.readers.logs.framing import Fields
from gnss_huber.readers.logs.measurements import PRN_LIMIT
from gnss_huber.readers.times import MOSCOW_NS, leap_ns, nearest

BEIDOU_FIRST_WEEK, GALILEO_FIRST_WEEK = 1356, 1024
ERA_WEEKS = 1024  # after which GPS's own count starts again
GLONASS_ERA_NS = 1461 * DAY_NS  # its days are counted in intervals of four years,
GLONASS_START_NS = int(from_datetime("1996-01-01"))  # the first of which began then
INAV, FNAV = 0b10_0000_0101, 0b01_0000_0010  # RINEX's data sources

SEMICIRCLES = ("m0", "omega0", "omega", "i0", "delta_n", "omega_dot", "i_dot")
SIGNED = (*SEMICIRCLES, "af0", "af1", "af2", "crs", "crc", "cuc", "cus", "cic", "cis", "tgd", "tgd2")
SIGN_MAGNITUDE = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az", "tau", "gamma")


def _units(names_by_exponent: dict[int, str]) -> dict[str, float]:
    return {name: 2.0**exponent for exponent, names in names_by_exponent.items() for name in names.split()}


# The value of the last bit: IS-GPS-200, tables 20-I and 20-III; Galileo's OS SIS ICD, section 5.1; BeiDou's B1I ICD,
# section 5.2.4; GLONASS's ICD, table 4.5, in kilometres.
_ORBIT = _units({-31: "m0 omega0 omega i0", -43: "delta_n omega_dot i_dot", -33: "e", -19: "sqrt_a"})
_HARMONICS = _units({-5: "crs crc", -29: "cuc cus cic cis"})
_LNAV = _ORBIT | _HARMONICS | _units({-31: "af0 tgd", -43: "af1", -55: "af2"}) | {"toe": 16, "toc": 16}
_SCALES = {
    "G": _LNAV,
    "J": _LNAV,
    "E": _ORBIT | _HARMONICS | _units({-34: "af0", -46: "af1", -59: "af2", -32: "tgd tgd2"}) | {"toe": 60, "toc": 60},
    "C": _ORBIT
    | _units({-6: "crs crc", -31: "cuc cus cic cis", -33: "af0", -50: "af1", -66: "af2"})
    | {"toe": 8, "toc": 8, "tgd": 1e-10, "tgd2": 1e-10},
    "R": _units({-11: "x y z", -20: "vx vy vz", -30: "ax ay az tau", -40: "gamma"}) | {"tb": 900},
}
_IDENTITY = ("prn", "toe", "tb", "m0", "af0", "x", "tau", "health", "source")
_CURRENT_NS = 6 * 3600 * SECOND_NS  # no satellite sends an orbit whose reference time is further off


@dataclass(frozen=True)
class BroadcastOrbits:
    """Messages of one system. Angles are in semicircles, and weeks and times in the system's own count."""

    system: str
    offset: Ints  # (n,) in the log
    fields: dict[str, Floats]  # (n,) each

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, name: str) -> Floats:
        return self.fields.get(name, np.zeros(len(self)))

    def integers(self, name: str) -> Ints:
        return self[name].astype(np.int64)

    def take(self, rows: Ints | Mask) -> "BroadcastOrbits":
        return BroadcastOrbits(self.system, self.offset[rows], {name: own[rows] for name, own in self.fields.items()})

    def distinct(self) -> "BroadcastOrbits":
        """The first copy of each message."""
        keys = np.array([self[name] for name in _IDENTITY if name in self.fields])
        order = np.lexsort(keys)
        return self.take(np.sort(order[np.any(np.diff(keys[:, order], prepend=np.nan) != 0, axis=0)]))

    @property
    def writable(self) -> Mask:
        """Where the numbers can stand in a navigation file."""
        sizes = np.abs(list(self.fields.values()))
        fit = np.all((sizes < 1e7) & ((sizes > 1e-50) | (sizes == 0)), axis=0)
        return fit & (self["prn"] > 0) & (self["prn"] < PRN_LIMIT)

    @property
    def lag_ns(self) -> int:
        return BEIDOU_LAG_NS * (self.system == "C")

    @property
    def gps_week(self) -> Ints:
        return self.integers("week") + {"C": BEIDOU_FIRST_WEEK, "E": GALILEO_FIRST_WEEK}.get(self.system, 0)


def scaled(system: str, offset: Ints, fields: Fields) -> BroadcastOrbits:
    """From the whole numbers that satellites send."""
    scales = _SCALES[system]
    return BroadcastOrbits(system, offset, {name: own * float(scales.get(name, 1)) for name, own in fields.items()})


def galileo_health(fields: Fields) -> Ints:
    """RINEX has three bits for each signal: its data validity, and above that its health."""
    bits = [fields.get(f"{name}_validity", 0) | fields.get(f"{name}_health", 0) << 1 for name in ("e1", "e5a", "e5b")]
    return np.asarray(bits[0] | bits[1] << 3 | bits[2] << 6)


def navigation_records(orbits: BroadcastOrbits, received_ns: Ints, leap_s: int | None) -> list[NavigationRecord]:
    if orbits.system == "R":
        toc_ns, columns = _glonass(orbits, received_ns - leap_ns(received_ns, leap_s))
    else:
        toc_ns, columns = _kepler(orbits, received_ns - orbits.lag_ns)
    satellites = 100 * SYSTEMS.index(orbits.system) + orbits.integers("prn")
    rows = zip(satellites.tolist(), toc_ns.tolist(), np.column_stack(columns).tolist(), strict=True)
    return [NavigationRecord(satellite, time_ns, tuple(values)) for satellite, time_ns, values in rows]


def _kepler(orbits: BroadcastOrbits, received_ns: Ints) -> tuple[Ints, list[Floats]]:
    """Receivers also pass on orbits that they stored weeks ago, so a message's own week counts.

    Around the end of a week, though, that number may be of the reference time or of the transmission.
    """
    week = nearest(orbits.gps_week, received_ns // WEEK_NS, ERA_WEEKS)
    stated_ns = week * WEEK_NS + orbits.integers("toe") * SECOND_NS
    near_ns = nearest(stated_ns, received_ns, WEEK_NS)
    current = np.abs(near_ns - received_ns) <= _CURRENT_NS
    current &= ((near_ns - _CURRENT_NS) // WEEK_NS <= week) & (week <= (near_ns + _CURRENT_NS) // WEEK_NS)
    toe_ns = np.where(current, near_ns, stated_ns)
    week = toe_ns // WEEK_NS
    sent_s = (np.where(current, received_ns, toe_ns) - week * WEEK_NS) // SECOND_NS
    system, accuracy = orbits.system, orbits["accuracy"]
    computed = {
        "week": week - BEIDOU_FIRST_WEEK * (system == "C"),
        "sent": sent_s,
        "p_data": orbits["p_data"] if system == "G" else np.ones(len(orbits)),  # RINEX fixes it for QZSS
        "accuracy": _sisa_m(accuracy) if system == "E" else _ura_m(accuracy),
        "fit": 4 + 2 * orbits["fit"] if system == "G" else orbits["fit"],
    }
    names = "af0 af1 af2 iode crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot i_dot "
    names += {
        "E": "source week _ accuracy health tgd tgd2 sent",
        "C": "_ week _ accuracy health tgd tgd2 sent iodc",
    }.get(system, "codes week p_data accuracy health tgd iodc sent fit")
    columns = [computed.get(name, orbits[name]) * (np.pi if name in SEMICIRCLES else 1) for name in names.split()]
    return nearest(orbits.integers("toc") * SECOND_NS, toe_ns, WEEK_NS), columns


def _ura_m(index: Floats) -> Floats:
    """IS-GPS-200, section 20.3.3.3.1.3. BeiDou and QZSS have the same steps."""
    return np.round(2.0 ** np.where(index <= 6, 1 + index / 2, index.clip(max=15) - 2), 1)


def _sisa_m(index: Floats) -> Floats:
    """Galileo's OS SIS ICD, section 5.1.12. RINEX writes −1 for no prediction."""
    return np.where(index <= 125, np.interp(index, [0, 50, 75, 100, 125], [0, 0.5, 1, 2, 6]), -1)


def _glonass(orbits: BroadcastOrbits, received_utc_ns: Ints) -> tuple[Ints, list[Floats]]:
    """The day's number shows a stale message. At midnight it may be that of the transmission."""
    of_day_ns = orbits.integers("tb") * SECOND_NS
    received_ns = received_utc_ns + MOSCOW_NS
    near_ns = nearest(of_day_ns, received_ns, DAY_NS)
    stated_ns = nearest(
        GLONASS_START_NS + (orbits.integers("day") - 1) * DAY_NS + of_day_ns, received_ns, GLONASS_ERA_NS
    )
    midnight = (np.abs(nearest(of_day_ns, 0, DAY_NS)) <= 1800 * SECOND_NS) & (np.abs(stated_ns - near_ns) <= DAY_NS)
    toe_ns = np.where(midnight | (orbits["day"] == 0), near_ns, stated_ns) - MOSCOW_NS
    frame_s = 3600 * orbits.integers("hour") + 60 * orbits.integers("minute") + 30 * orbits.integers("half_minute")
    frame_ns = nearest(frame_s * SECOND_NS - MOSCOW_NS, toe_ns, DAY_NS) if "hour" in orbits.fields else toe_ns
    state = [orbits[name] for name in ("x", "vx", "ax", "health", "y", "vy", "ay", "channel", "z", "vz", "az", "age")]
    return toe_ns, [-orbits["tau"], orbits["gamma"], frame_ns % WEEK_NS / SECOND_NS, *state]
