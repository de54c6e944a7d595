"""Feed damaged files to each parser. Only our own errors may come back: no other exception, warning or hang.

python benchmarks/fuzz.py --seconds 600 [--keep FOLDER] [PARSER...]
"""

import argparse
import bz2
import faulthandler
import gzip
import json
import lzma
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import hatanaka
import ncompress
import numpy as np

sys.path.insert(0, str(Path(__file__).parent))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import fuzz_logs
import made_up_antex
import made_up_rinex as made

from gnss_huber.core.ephemerides import Ephemerides
from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.observations import Observations
from gnss_huber.physics.antennas import range_correction_m
from gnss_huber.physics.orbits import Orbits
from gnss_huber.readers.antex import read_antex
from gnss_huber.readers.files import Kind, documents_in, read_document
from gnss_huber.readers.inspection import navigation_facts, observation_facts
from gnss_huber.readers.mrk import read_mrk
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_observations
from gnss_huber.readers.sp3 import read_sp3

HANG_S = 120  # of wall time for one input of a few kilobytes; the process then exits with a stack trace
SLOW_S = 5.0  # of processor time, which includes compiling on the first input

WORDS = (
    *(
        b"",
        b" ",
        b"\n",
        b"\n\n",
        b"\r",
        b"\t",
        b"\0",
        b"\x1a",
        b"\xff",
        b"\xef\xbb\xbf",
        "é測".encode(),
        b">",
        b"/",
        b"-",
    ),
    *(b".", b",", b"0", b"1", b"2", b"4", b"6", b"99", b"999", b"-1", b"9" * 30, b"1e999", b"E+99", b"D-99", b"nan"),
    *(b"inf", b"*" * 14, b" " * 80, b"G", b"R", b"C", b"S", b"G00", b"END OF HEADER", b"COMMENT", b"PK\x03\x04"),
)


def mutated(data: bytes, others: list[bytes], chance: random.Random) -> bytes:
    for _ in range(chance.choice([1, 1, 1, 2, 3, 5, 20])):
        at, length = chance.randrange(len(data) + 1), chance.choice([1, 1, 2, 3, 16, 80, 500])
        word, lines = chance.choice(WORDS), data.split(b"\n")
        row = chance.randrange(len(lines))
        match chance.randrange(11):
            case 0:
                data = data[:at] + word + data[at:]
            case 1 | 2:
                data = data[:at] + word + data[at + len(word) :]
            case 3:
                data = data[:at] + data[at + length :]
            case 4:
                data = data[:at] + chance.randbytes(length) + data[at + length :]
            case 5:
                data = data[:at] + chance.choice([b"", b"", chance.choice(others)])
            case 6:
                data = b"\n".join(lines[:row] + lines[row + chance.choice([1, 1, 2, 7]) :])
            case 7:
                data = b"\n".join([*lines[:row], chance.choice(chance.choice(others).split(b"\n")), *lines[row:]])
            case 8:
                data = data.replace(data[at : at + 2] or b" ", word[:2])
            case _ if number := re.compile(rb"[-\d.]+").search(data, at):
                data = data[: number.start()] + word.rjust(len(number[0])) + data[number.end() :]
    return data


def observation_seeds() -> list[bytes]:
    extras = [
        made.labelled("  2024     3    12    10     0    0.0000000     GLO", "TIME OF FIRST OBS"),
        made.labelled("G   10   1 L1C", "SYS / SCALE FACTOR"),
        made.labelled("     1     2     1   G05", "WAVELENGTH FACT L1/2"),
        made.labelled("  1 R03  5", "GLONASS SLOT / FRQ #"),
        made.labelled("    18", "LEAP SECONDS"),
    ]
    seeds = [made.observations(2.11, satellites=[f"{system}{prn:02}" for system in "GCS" for prn in range(1, 6)])]
    for version, types in ((2.11, made.types_2(["C1", "L1"])), (3.04, made.types_3("G", ["L1C", "C1C"]))):
        parts = made.parts(version, *extras, epochs=range(6))
        parts.insert(6, made.event(version, 4, types))
        parts.insert(4, made.event(version, 5, time=" 2024 03 12 10 01 10.5000000"[2 * (version < 3) :]))
        parts.insert(3, made.event(version, 3, made.labelled("P2", "MARKER NAME")))
        parts.insert(2, made.event(version, 2))
        seeds += [made.observations(version), "".join(parts).encode()]
    return seeds


def navigation_seeds() -> list[bytes]:
    return [
        *(made.navigation(version=version) for version in (2.11, 3.04, 4.0)),
        made.navigation(*(made.record(one, version=2) for one in ("R01", "R02")), version=2.11, kind="G: GLONASS NAV"),
        made.navigation(*(made.record(one) for one in ("C01", "C20", "J02", "S31", "I03"))),
    ]


def packed_seeds() -> list[bytes]:
    text, orbits = made.observations(3.04), made.navigation()
    compact = [hatanaka.rnx2crx(one) for one in (text, made.observations(2.11))]
    members = {"a.obs": text, "b.nav.gz": gzip.compress(orbits, mtime=0), "note.txt": b"Thank you."}
    methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    return [
        *compact,
        gzip.compress(compact[0], mtime=0),
        *(pack(text) for pack in (bz2.compress, lzma.compress, ncompress.compress)),
        *(made.zipped(members, method) for method in methods),
        made.tarred(members),
        gzip.compress(made.tarred({"inner.zip": made.zipped(members)}), mtime=0),
        text.decode().encode("utf-16"),
    ]


def sp3_seeds() -> list[bytes]:
    lines = ["#dP2024  3 12  9  0  0.00000000", "%c M  cc GPS ccc"]
    for step in range(14):
        lines.append(f"*  2024  3 12 {9 + step // 4:2} {15 * (step % 4):2}  0.00000000")
        for name, angle in (("G05", 0.13 * step), ("R03", 1 + 0.14 * step)):
            numbers = (26_000 * np.cos(angle), 26_000 * np.sin(angle), 100.0, 12.5)
            lines.append(f"P{name}" + "".join(f"{number:14.6f}" for number in numbers))
    return ["\n".join([*lines, "EOF\n"]).encode()]


def antex_seeds() -> list[bytes]:
    offsets = {"G01": (1, 2, 60), "G02": (0, -1, 55)}
    return [made_up_antex.antex(made_up_antex.entry("ANT1            NONE", offsets, step_deg=s)) for s in (0, 90)]


def mrk_seeds() -> list[bytes]:
    row = "{0}\t20880{0}.250000\t[2305]\t    12,N\t    -7,E\t   194,V\t36,Lat\t138,Lon\t650,Ellh\t0.1, 0.1, 0.2\t50,Q\n"
    return ["".join(row.format(number) for number in range(1, 6)).encode()]


def try_observations(path: Path) -> None:
    _check_observations(read_observations(path))


def _check_observations(found: Observations) -> None:
    assert np.all(np.diff(found.time_ns) > 0) and found.setups[0].first_epoch == 0
    for series in found.signals.values():
        assert np.all(np.diff(256 * series.epoch.astype(np.int64) + series.prn) > 0)
        assert series.epoch[-1] < len(found.time_ns) and 0 < series.prn.min() <= series.prn.max() < 100
        assert not any(np.isinf(values).any() for values in (series.code_m, series.phase_cycles, series.cn0_dbhz))
    json.dumps(observation_facts(found), allow_nan=False)


def _assert_finite_states(orbits: Orbits) -> None:
    satellites = np.array([1, 5, 12, 30, 101, 102, 103, 207, 301, 320, 402])
    records = orbits.select(satellites, np.full(len(satellites), made.START_NS))
    states = orbits.states(records[records >= 0], np.full(np.count_nonzero(records >= 0), made.START_NS))
    assert np.isfinite(states.position_m).all() and np.isfinite(states.clock_s).all()


def try_navigation(path: Path) -> None:
    _check_orbits(read_navigation(path))


def _check_orbits(found: Ephemerides) -> None:
    _assert_finite_states(Orbits(found))
    json.dumps(navigation_facts(found), allow_nan=False)


def try_unpacking(path: Path) -> None:
    list(documents_in(path, ()))
    list(documents_in(path, set(Kind)))


def try_sp3(path: Path) -> None:
    _assert_finite_states(Orbits(Ephemerides.joined([]), [read_sp3(path.name, read_document(path))]))


def try_antex(path: Path) -> None:
    if antenna := read_antex(path.name, read_document(path)).find("ANT1            NONE"):
        assert np.isfinite(range_correction_m(antenna, "E", "5", [0.0, 4.0], [0.1, 1.5])).all()


def try_mrk(path: Path) -> None:
    read_mrk(path.name, read_document(path))


def try_log(path: Path) -> None:
    fuzz_logs.try_log(path, _check_observations, _check_orbits)


PARSERS: dict[str, tuple[Callable[[], list[bytes]], Callable[[Path], None]]] = {
    "observations": (observation_seeds, try_observations),
    "navigation": (navigation_seeds, try_navigation),
    "unpacking": (packed_seeds, try_unpacking),
    "sp3": (sp3_seeds, try_sp3),
    "antex": (antex_seeds, try_antex),
    "mrk": (mrk_seeds, try_mrk),
    "ubx": (fuzz_logs.ubx_seeds, try_log),
    "rtcm": (fuzz_logs.rtcm_seeds, try_log),
    "sbf": (fuzz_logs.sbf_seeds, try_log),
}


@dataclass
class Outcome:
    read: int = 0
    refused: int = 0
    failed: int = 0
    findings: dict[str, bytes] = field(default_factory=dict)  # the first input that failed at each place


def fuzz(parser: str, numbers: Iterator[int], folder: Path) -> Outcome:
    """Each number seeds one input."""
    make_seeds, parse = PARSERS[parser]
    seeds, outcome, path = make_seeds(), Outcome(), folder / "input"
    for seed in seeds:  # undamaged, they must be read
        path.write_bytes(seed)
        parse(path)
    for number in numbers:
        chance = random.Random(number)
        mutate = fuzz_logs.mutated_messages if parse is try_log and number % 4 else mutated
        data = mutate(chance.choice(seeds), seeds, chance)
        path.write_bytes(data)
        start_s = time.process_time()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                try:
                    parse(path)
                    outcome.read += 1
                except GnssHuberError:
                    outcome.refused += 1
            assert time.process_time() - start_s < SLOW_S, "too slow"
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = ([frame for frame in frames if "gnss_huber" in frame.filename] or frames)[-1]
            outcome.failed += 1
            outcome.findings.setdefault(f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}", data)
    return outcome


def _numbers_for(seconds: float, first: int) -> Iterator[int]:
    end_s, number = time.process_time() + seconds, first
    while time.process_time() < end_s:
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        yield number
        number += 1
    faulthandler.cancel_dump_traceback_later()


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("parsers", nargs="*", help=f"any of {', '.join(PARSERS)}; by default all")
    options.add_argument("--seconds", type=float, default=600, help="of processor time for each parser")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--keep", type=Path, help="save the failing inputs in this folder")
    arguments, failed = options.parse_args(), 0
    for parser in arguments.parsers or PARSERS:
        start_s = time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            outcome = fuzz(parser, _numbers_for(arguments.seconds, arguments.seed * 10**9), Path(folder))
        counts = f"{outcome.read} read, {outcome.refused} refused, {outcome.failed} failed"
        print(f"{parser}: {counts}, in {time.process_time() - start_s:.0f} s of processor time", flush=True)
        for index, (finding, data) in enumerate(outcome.findings.items()):
            print(f"  {parser}-{index}: {finding}", flush=True)
            if arguments.keep:
                arguments.keep.mkdir(parents=True, exist_ok=True)
                (arguments.keep / f"{parser}-{index}").write_bytes(data)
        failed += outcome.failed
    raise SystemExit(failed > 0)


if __name__ == "__main__":
    main()
