"""Download the public files of the real baselines, and join and cut them into a folder for each case.

A case that is there already is kept. One that needs more than joining and converting is left out, with the reason.
"""

import argparse
import gzip
import json
import re
import sys
import tempfile
import tomllib
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.findings import Finding
from gnss_huber.core.times import from_datetime
from gnss_huber.readers.download import DownloadFailure, download
from gnss_huber.readers.files import Kind, documents_in, read_document

from .cases import DOWNLOADED
from .cutting import join_navigation, join_observations

TABLE = Path(__file__).with_name("cases.toml")
KINDS = {".obs": Kind.OBSERVATION, ".nav": Kind.NAVIGATION, ".atx": Kind.ANTEX, ".sp3": Kind.SP3}


def addresses(facts: dict[str, Any]) -> dict[str, list[str]]:
    """The sources of each of a case's files."""
    found = {}
    for name, pattern in facts["files"].items():
        pieces = re.split(r"[{}]", urljoin(facts["root"], pattern))
        choices = [piece.split(",") if in_braces % 2 else [piece] for in_braces, piece in enumerate(pieces)]
        found[name] = ["".join(chosen) for chosen in product(*choices)]
    return found


def fetch(url: str, folder: Path, kind: Kind) -> Path:
    def fault_of(path: Path) -> Finding | None:
        try:
            documents = list(documents_in(path, [kind]))
        except GnssHuberError:
            return Finding("arrived-damaged")
        if any(document.warnings for document in documents):
            return Finding("arrived-damaged")
        others = (each.kind.finding for each in documents if each.kind is not kind)
        return next((Finding("arrived-other-kind", kind=other) for other in others), None)

    try:
        return download(url, folder / url.rpartition("/")[2], fault_of)
    except DownloadFailure as failure:
        raise GnssHuberError(f"{url}: {failure}.") from None


def build(facts: dict[str, Any], folder: Path) -> None:
    """The folder appears whole or not at all."""
    start_ns, end_ns = from_datetime(facts["span"]).tolist()
    sources = addresses(facts)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as temporary:
        arrived, made, plain = (Path(temporary, part) for part in ("arrived", "made", "plain"))
        arrived.mkdir()
        for name, urls in sources.items():
            kind = KINDS[Path(name).suffix]
            paths = [fetch(url, arrived, kind) for url in urls]
            if kind is Kind.OBSERVATION:
                epochs = join_observations(paths, plain, start_ns, end_ns)
                if name == "rover.obs" and epochs != facts["epochs"]:
                    raise GnssHuberError(f"The rover has {epochs} epochs, where the table says {facts['epochs']}.")
            elif kind is Kind.NAVIGATION:
                join_navigation(paths, plain)
            else:
                plain.write_bytes(read_document(*paths))
            packed = made / f"{name}.gz"
            packed.parent.mkdir(parents=True, exist_ok=True)
            packed.write_bytes(gzip.compress(plain.read_bytes(), compresslevel=6, mtime=0))
        kept = {key: value for key, value in facts.items() if key not in ("root", "files")} | {"cut_from": sources}
        (made / "case.json").write_text(json.dumps(kept, indent=1, default=str) + "\n", encoding="utf-8")
        made.rename(folder)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="cases (default: all)")
    parser.add_argument("--data", type=Path, default=DOWNLOADED, metavar="DIR", help="to fill (default: %(default)s)")
    parser.add_argument(
        "--table", type=Path, default=TABLE, help="the cases' facts and addresses (default: cases.toml)"
    )
    parser.add_argument("--list", action="store_true", help="only say what would be downloaded")
    arguments = parser.parse_args(argv)
    try:
        table = tomllib.loads(arguments.table.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        parser.error(f"{arguments.table} cannot be read: {error}")
    if unknown := [name for name in arguments.names if name not in table]:
        parser.error(f"there is no case {', '.join(unknown)}. Choose from {', '.join(table)}.")
    failed = False
    for name in arguments.names or table:
        facts, folder = table[name], arguments.data / name
        if "left_out" in facts:
            print(f"{name}: left out. {facts['left_out']}")
            failed |= name in arguments.names and not arguments.list
        elif arguments.list:
            print(f"{name}: {sum(map(len, addresses(facts).values()))} files. Data: {facts['credit']}.")
        elif (folder / "case.json").exists():
            print(f"{name}: already in {folder}")
        else:
            try:
                build(facts, folder)
                print(f"{name}: saved in {folder}. Data: {facts['credit']}.", flush=True)
            except (GnssHuberError, OSError) as error:
                print(f"{name}: failed. {error}", file=sys.stderr)
                failed = True
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
