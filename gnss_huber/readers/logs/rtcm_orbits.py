"""The broadcast orbits in RTCM 3 messages, by RTCM 10403.3."""

import numpy as np

from gnss_huber.readers.logs.framing import RTCM, BitLayout, Messages, sign_magnitude
from gnss_huber.readers.logs.orbits import FNAV, INAV, SIGN_MAGNITUDE, SIGNED, BroadcastOrbits, galileo_health, scaled


def _elements(harmonic: int, toe: int) -> str:
    """The Keplerian elements, with these widths in bits for the harmonic terms and the reference time."""
    return (
        f"crs:{harmonic} delta_n:16 m0:32 cuc:{harmonic} e:32 cus:{harmonic} sqrt_a:32 toe:{toe} cic:{harmonic} "
        f"omega0:32 cis:{harmonic} i0:32 crc:{harmonic} omega:32 omega_dot:24"
    )


_GALILEO = f"prn:6 week:12 iode:10 accuracy:8 i_dot:14 toc:14 af2:6 af1:21 af0:31 {_elements(16, 14)} tgd:10"
_ORBIT_LAYOUTS = {
    1019: (
        "G",
        "prn:6 week:10 accuracy:4 codes:2 i_dot:14 iode:8 toc:16 af2:8 af1:16 af0:22 iodc:10 "
        f"{_elements(16, 16)} tgd:8 health:6 p_data:1 fit:1",
    ),
    1020: (
        "R",
        "prn:6 channel:5 _:4 hour:5 minute:6 half_minute:1 health:1 _:1 tb:7 vx:24 x:27 ax:5 vy:24 y:27 ay:5 "
        "vz:24 z:27 az:5 _:1 gamma:11 _:3 tau:22 _:5 age:5 _:5 day:11 _:2 has_era:1 _:43 era:5",
    ),
    1042: (
        "C",
        "prn:6 week:13 accuracy:4 i_dot:14 iode:5 toc:17 af2:11 af1:22 af0:24 iodc:5 "
        f"{_elements(18, 17)} tgd:10 tgd2:10 health:1",
    ),
    1044: (
        "J",
        f"prn:4 toc:16 af2:8 af1:16 af0:22 iode:8 {_elements(16, 16)} i_dot:14 codes:2 week:10 accuracy:4 health:6 "
        "tgd:8 iodc:10 fit:1",
    ),
    1045: ("E", f"{_GALILEO} e5a_health:2 e5a_validity:1"),
    1046: ("E", f"{_GALILEO} tgd2:10 e5b_health:2 e5b_validity:1 e1_health:2 e1_validity:1"),
}
ORBITS = tuple(_ORBIT_LAYOUTS)


def orbits(messages: Messages) -> list[BroadcastOrbits]:
    found = []
    for number, (system, text) in _ORBIT_LAYOUTS.items():
        layout = BitLayout(f"_:12 {text}")
        if not len(own := messages.of(RTCM, number, least=-(-layout.bit_count // 8))):
            continue
        fields = layout.read(own.data, 8 * own.start, SIGNED)
        if system == "R":
            fields |= {name: sign_magnitude(fields[name], layout.width(name)) for name in SIGN_MAGNITUDE}
            fields["channel"] -= 7
        if system == "E":
            fields |= {"health": galileo_health(fields), "source": np.full(len(own), FNAV if number == 1045 else INAV)}
        found.append(scaled(system, own.start, fields))
    return found
