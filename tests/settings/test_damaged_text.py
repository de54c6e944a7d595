"""Random damage to a config or a .MRK file gives a result or our own error. FUZZ_ROUNDS lengthens the search."""

import os
import random
import re
from contextlib import suppress
from pathlib import Path

from made_up_solution import made_up_solution

from gnss_huber import GnssHuberError
from gnss_huber.outputs.events import place_events
from gnss_huber.readers.config import load_settings
from gnss_huber.readers.mrk import read_mrk

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "300"))
PIECES = [*(bytes([byte]) for byte in b"\"'\\[]{}=#,.-:\t\n\r\0\xffe09 "), b"9" * 30, b"nan", b"1e999", "“°²".encode()]


def damaged(data, seed):
    rng = random.Random(seed)
    for _ in range(rng.randint(1, 4)):
        start, source = rng.randint(0, len(data)), rng.randint(0, len(data))
        piece = rng.choice([rng.choice(PIECES) * rng.choice([1, 1, 1, 500]), data[source : source + 20], b""])
        data = data[:start] + piece + data[start + rng.choice([0, 1, 8]) :]
    return data


def test_a_damaged_config_is_read_or_refused(tmp_path):
    example = (Path(__file__).parents[2] / "configs" / "defaults.toml").read_bytes()
    lines = re.findall(rb"^(?:# )?(\w+ = [^#\n]*)", example, re.MULTILINE)
    read = 0
    for seed in range(ROUNDS):
        (tmp_path / "job.toml").write_bytes(damaged(b"\n".join(random.Random(seed).sample(lines, 3)), seed))
        with suppress(GnssHuberError):
            load_settings(tmp_path / "job.toml", {})
            read += 1
    assert 0 < read < ROUNDS


def test_a_damaged_mrk_file_is_read_or_refused():
    row = b"1\t282601.500000\t[2176]\t    12,N\t    -7,E\t   194,V\t35.6,Lat\t139.7,Lon\t65.0,Ellh\t50,Q\n"
    solution, placed = made_up_solution(), 0
    for seed in range(ROUNDS):
        with suppress(GnssHuberError):
            placed += place_events(read_mrk("a.MRK", damaged(row * 2, seed)), solution)[1]["placed"]
    assert 0 < placed < 2 * ROUNDS
