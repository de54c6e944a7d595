"""The few lines that close a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gnss_huber.core.signals import SYSTEM_NAMES
from gnss_huber.core.solution import Solution
from gnss_huber.outputs.formats.text import printable

Line = tuple[str, str]  # a label, which is empty on a continued line, and its text

_STATUSES = ("fixed", "float", "code", "bridged")
_BASE_SOURCES = {"given": "as given", "header": "from the header", "code solution": "from its own code solution"}
_HEIGHT_SOURCES = {"given": "as given", "header": "from the header"}


def closing_summary(solution: Solution, folder: Path, names: Sequence[str]) -> str:
    summary = solution.summary
    lines = [
        *_setup(summary),
        *_counts(summary),
        *(_vectors(solution) if summary["mode"] == "static" else []),
        *_additions(summary),
        *(("Warning", " ".join(warning.split())) for warning in summary["warnings"]),
        ("Results", f"{folder}: {', '.join(names)}"),
    ]
    return "\n".join(f"{label:11}{printable(text)}" for label, text in lines)


def _setup(summary: dict[str, Any]) -> Iterator[Line]:
    base = summary["base"]
    position = f"lat {base['lat_deg']:.9f}, lon {base['lon_deg']:.9f}, ellipsoidal height {base['height_m']:.4f} m"
    yield "Base", f"{base['marker']} at {position} ({_BASE_SOURCES[base['source']]})".removeprefix(" at ")
    heights = (
        f"{role} {summary[role]['antenna_height_m']:.4f} m ({_HEIGHT_SOURCES[summary[role]['antenna_height_source']]})"
        for role in ("rover", "base")
    )
    yield "Antennas", "height of " + ", ".join(heights)


def _counts(summary: dict[str, Any]) -> Iterator[Line]:
    epochs, measurements, precision = summary["epochs"], summary["measurements"], summary["precision"]
    statuses = ", ".join(f"{epochs[status]:,} {status}" for status in _STATUSES if epochs.get(status))
    yield "Epochs", f"{epochs['solved']:,} of {epochs['read']:,} solved ({statuses})".removesuffix(" ()")
    yield from (("", f"{count:,} left out: {reason}") for reason, count in epochs["dropped"].items() if count)
    yield "Systems", ", ".join(SYSTEM_NAMES[letter] for letter in summary["systems"])
    sigmas = ", ".join(f"{axis} {_small(precision[f'{axis}_m'])}" for axis in ("east", "north", "up"))
    yield "Precision", f"{sigmas} (median standard deviation) over {_distance(summary['baseline_length_m'])}"
    flagged, total = measurements["outliers"], measurements["differences"]
    yield "Outliers", f"{flagged:,} of {total:,} measurements flagged ({flagged / max(total, 1):.2%})"


def _vectors(solution: Solution) -> Iterator[Line]:
    positions = solution.tables["positions"]
    for row, vector in enumerate(solution.summary["vectors"]):
        at = {name: values[row] for name, values in positions.items()}
        dx, dy, dz = vector["vector_xyz_m"]
        yield "Vector", f"to {vector['point']} ({vector['status']}): dx {dx:.4f}, dy {dy:.4f}, dz {dz:.4f} m"
        length = f"length {vector['length_m']:.4f} m (sd {_small(vector['sd_length_m'])})"
        yield "", f"{length}, azimuth {vector['azimuth_deg']:.5f} deg"
        yield "", f"lat {at['lat_deg']:.9f}, lon {at['lon_deg']:.9f}, ellipsoidal height {at['height_m']:.4f} m"
        added = [name.rpartition("_") for name in at if name.startswith(("easting", "northing", "orthometric"))]
        if added:
            yield (
                "",
                ", ".join(f"{name.replace('_', ' ')} {at[f'{name}_{unit}']:.4f} {unit}" for name, _, unit in added),
            )


def _additions(summary: dict[str, Any]) -> Iterator[Line]:
    if grid := summary.get("grid"):
        datum = "with a datum shift" if grid["datum_shift"] else "no datum shift, so the base must be in its datum"
        yield "Grid", f"{grid['name']} ({grid['unit']}), {datum}"
    if geoid := summary.get("geoid"):
        yield "Geoid", f"{geoid['file']}, {geoid['undulation_at_base_m']:.3f} m above the ellipsoid at the base"
    if events := summary.get("events"):
        yield "Events", f"{events['placed']:,} of {events['read']:,} have a position (from {events['source']})"


def _small(metres: float | None) -> str:
    if metres is None:
        return "unknown"
    return f"{metres * 1000:.1f} mm" if metres < 0.1 else f"{metres:.2f} m"


def _distance(metres: float) -> str:
    return f"{metres / 1000:.2f} km" if metres >= 1000 else f"{metres:.1f} m"
