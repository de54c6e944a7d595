"""Seeds and damage for the receivers' logs in fuzz.py. Most damage gets a new checksum, or no decoder would see it."""

import random
import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import made_up_logs as made
import made_up_subframes as sent
import numpy as np

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.outputs.rinex import Provenance, write_navigation, write_observations
from gnss_huber.readers.logs.framing import RTCM, UBX, find_messages
from gnss_huber.readers.receiver import read_receiver

SECONDS = range(made.SECOND, made.SECOND + 3)
EXTREMES = (
    *(bytes([byte]) * length for byte in (0, 0x7F, 0x80, 0xFF) for length in (1, 2, 4, 8)),
    *(struct.pack(f"<{kind}", value) for kind in "fd" for value in (np.nan, np.inf, -np.inf, -2e10, 3e38, 1e-40)),
    struct.pack("<d", 1e308),
)


def ubx_seeds() -> list[bytes]:
    rows = [
        made.rawx(at, [*made.sky(at), *made.sky(at, 2, "R", band="2"), made.Row("C02"), made.Row("S20")])
        for at in SECONDS
    ]
    marks = [made.time_mark(at + 0.1, at + 0.2, flags) for at in SECONDS for flags in (0x75, 0xC9)]
    twins = [made.msm(7, at, made.sky(at, 2)) for at in (*SECONDS, SECONDS.stop)]
    pages = [sent.sfrbx(*page) for page in sent.every_page()]
    version = made.ubx(0x0A04, bytes(40) + b"MOD=ZED-F9P".ljust(30, b"\0"))
    return [b"".join(parts) for parts in (rows + pages, [*rows, *marks, version], [*rows, *twins, made.position()])]


def rtcm_seeds() -> list[bytes]:
    station = [made.position(height_m=1.5), made.names("TRM57971.00 NONE", "NETR9"), made.system_parameters()]
    moved = [made.position((3_900_500, 300_000, 5_020_000), station=2), made.msm(4, SECONDS.stop, made.sky(), 2)]
    new = [made.msm(kind, at, made.sky(at, 2, system)) for at in SECONDS for kind, system in enumerate("RGEC", 4)]
    old = [made.legacy(n, at, made.sky(at, 0, "GR"[n > 1004])) for at in SECONDS for n in (1002, 1004, 1010, 1012)]
    dated = b"$GNRMC,095942.00,A,5216.1,N,00423.9,E,0.0,,120324,,,A*00\r\n"
    orbits = sent.every_rtcm_orbit()
    return [
        b"".join(parts) for parts in (new + orbits, station + old + moved, [dated, *old[3::4]], new + old + station)
    ]


def sbf_seeds() -> list[bytes]:
    first = [made.Row("G05"), made.Row("R03", 8, channel=-4), made.Row("J02", 32), made.Row("E11", 17)]
    others = [replace(first[0], signal_id=2, band="2"), replace(first[1], signal_id=11, band="2")]
    epochs = [made.meas_epoch(at, first + others, padding=4 * (at % 2)) for at in SECONDS]
    extras = [made.receiver_setup("P1", "LEIAR25.R3 LEIT", 1.5), made.external_event(made.SECOND, 2e-4, 3e-4)]
    pages = [sent.raw_block(*page) for page in sent.every_page()]
    return [b"".join(epochs + rest) for rest in (extras, pages, sent.every_decoded_block())]


def mutated_messages(data: bytes, others: list[bytes], chance: random.Random) -> bytes:
    found, _ = find_messages(data + chance.choice([b"", b"", chance.choice(others)]))
    parts = [[found.protocol[row], int(found.number[row]), found.body(row)] for row in range(len(found))]
    for _ in range(chance.choice([1, 2, 3, 5, 20, 60])):
        part = chance.choice(parts)
        body, extreme = part[2], chance.choice(EXTREMES)
        at = chance.randrange(min(len(body), chance.choice([12, 24, 1000])) + 1)
        match chance.randrange(12):
            case 0 | 1 | 2:
                part[2] = body[:at] + extreme + body[at + len(extreme) :]
            case 3 | 4 | 5:
                part[2] = (
                    body[:at] + bytes(byte ^ 1 << chance.randrange(8) for byte in body[at : at + 1]) + body[at + 1 :]
                )
            case 6:
                part[2] = body[:at] + chance.randbytes(len(body) - at)
            case 7:
                part[2] = body[:at] + chance.randbytes(chance.choice([0, 0, 3, 50]))
            case 8:
                part[:2] = chance.choice(parts)[:2]
            case 9:
                parts.insert(chance.randrange(len(parts)), list(part))
            case 10:
                parts = parts[chance.randrange(len(parts)) :]
            case _:
                chance.shuffle(parts)
    return b"".join(
        made.rtcm(body[:1023]) if protocol == RTCM else (made.ubx if protocol == UBX else made.sbf)(number % 8192, body)
        for protocol, number, body in parts
    )


def try_log(path: Path, check_observations: Callable, check_orbits: Callable) -> None:
    receiver = read_receiver(path)
    check_observations(receiver.observations)
    check_orbits(Ephemerides.joined(orbits for _, orbits in receiver.logged_orbits()))
    provenance, written = Provenance("fuzz", ""), path.with_name("written")
    write_observations(written, receiver.observations, provenance)
    if records := receiver.logs[0].navigation_records():
        write_navigation(written, records, 18, provenance)
        assert max(map(len, written.read_text().splitlines())) <= 80
    written.unlink()
