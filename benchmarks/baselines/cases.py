"""Baselines on disk, a folder for each.

A folder holds `case.json` with the facts that cases.toml explains, `rover.obs.gz`, `base.obs.gz` and `brdc.nav.gz`.
It may hold `antennas.atx.gz`, a moving rover's `reference.csv` (gps_s, x_m, y_m, z_m), and RTKLIB's `peers.json`.
"""

import argparse
import gzip
import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[2]
SHARED = CHECKOUT.parent / "shared"
DOWNLOADED = CHECKOUT / "benchmarks" / "downloaded"
DOWNLOAD_COMMAND = "python -m benchmarks.baselines.download"


@dataclass(frozen=True)
class Case:
    folder: Path
    facts: dict[str, Any]

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def modes(self) -> tuple[str, ...]:
        return ("kinematic", "static") if self.facts["motion"] == "static" else ("kinematic",)

    @contextmanager
    def unpacked(self) -> Iterator[Path]:
        """A temporary folder with the inputs as plain text, which is how rnx2rtkp wants them."""
        with tempfile.TemporaryDirectory() as work:
            for path in self.folder.glob("*.gz"):
                with gzip.open(path) as packed, Path(work, path.stem).open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
            yield Path(work)


def add_data_option(parser: argparse.ArgumentParser) -> None:
    default = SHARED / "baselines" if (SHARED / "baselines").is_dir() else DOWNLOADED
    parser.add_argument("--data", type=Path, default=default, metavar="DIR", help="the cases (default: %(default)s)")


def load_cases(data: Path, names: Sequence[str] = ()) -> list[Case]:
    """The named cases, or all from the shortest line to the longest, with the open sites first."""
    paths = sorted(data.glob("[!.]*/case.json"))
    cases = {path.parent.name: Case(path.parent, json.loads(path.read_text(encoding="utf-8"))) for path in paths}
    if not cases:
        raise SystemExit(
            f"{data} holds no baselines. Get them with `{DOWNLOAD_COMMAND}`, or name a folder with --data."
        )
    if absent := [name for name in names if name not in cases]:
        raise SystemExit(
            f"{data} lacks {', '.join(absent)}. It holds {', '.join(cases)}. "
            f"`{DOWNLOAD_COMMAND} --list` says which cases can be downloaded."
        )
    if names:
        return [cases[name] for name in names]
    return sorted(cases.values(), key=lambda case: (case.facts["obstructed"], case.facts["length_m"]))
