"""The report of a day at 1 Hz under trees, made up at its true size. Prints its size and its cost."""

import shutil
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from gnss_huber.core.signals import satellite_names
from gnss_huber.core.solution import Solution, Table
from gnss_huber.jobs.baseline import run_job
from gnss_huber.outputs.report.baseline import render_report
from gnss_huber.settings import Settings

DATA = Path(__file__).resolve().parents[1] / "data"
START = np.datetime64("2024-03-12T00:00:00", "ns")
SECOND = np.timedelta64(1_000_000_000, "ns")
CHANNELS = 35  # satellites in view, each with code and phase on two signals
PASS_S = 21_600
ARC_S = 120
SATELLITES = np.array([100 * system + prn for prn in range(1, 34) for system in range(4)])


def long_solution(epochs: int = 86_400) -> Solution:
    """With the summary of the sample data, 4 % of the measurements flagged, and every phase broken every 2 minutes."""
    sample = run_job(DATA / "rover.obs", DATA / "base.obs", [], Settings(), None)
    random = np.random.default_rng(1)
    measurements, ambiguities = _measurements(epochs, random), _ambiguities(epochs, random)
    arc = np.repeat(np.arange(len(ambiguities["cycles"])), 2)
    history = {
        "ambiguity": arc,
        "time_gpst": ambiguities["start_gpst"][arc] + random.integers(ARC_S, size=len(arc)) * SECOND,
        "cycles": ambiguities["cycles"][arc] + random.normal(0, 0.2, len(arc)),
        "sd_cycles": np.full(len(arc), 0.2),
    }
    positions = _positions(sample.tables["positions"], epochs, random)
    summary = sample.summary | {
        "span": {"start_gpst": str(START), "end_gpst": str(positions["time_gpst"][-1]), "interval_s": 1.0},
        "epochs": sample.summary["epochs"] | {"read": epochs, "solved": epochs},
        "measurements": sample.summary["measurements"]
        | {"differences": len(measurements["outlier"]), "outliers": int(measurements["outlier"].sum())},
    }
    tables = {"positions": positions, "measurements": measurements, "ambiguities": ambiguities, "history": history}
    return Solution(tables, summary)


def _satellite(second: np.ndarray, channel: np.ndarray) -> np.ndarray:
    return SATELLITES[(channel + CHANNELS * (second // PASS_S)) % len(SATELLITES)]


def _positions(sample: Table, epochs: int, random: np.random.Generator) -> Table:
    table = {name: np.resize(values, epochs) for name, values in sample.items()}
    for axis in ("east", "north", "up"):
        table[f"{axis}_m"] = np.cumsum(random.normal(0, 1, epochs))
        table[f"sd_{axis}_m"] = table[f"sd_{axis}_m"] * random.uniform(1, 2, epochs)
    status = np.repeat(random.choice(["fixed", "float", "code"], epochs // 60 + 1, p=[0.6, 0.35, 0.05]), 60)
    return table | {"time_gpst": START + np.arange(epochs) * SECOND, "status": status[:epochs]}


def _measurements(epochs: int, random: np.random.Generator) -> Table:
    second, channel = np.divmod(np.arange(epochs * CHANNELS, dtype=np.int32), CHANNELS)
    satellite, rows = _satellite(second, channel), 4 * len(second)
    elevation_deg = 10 + (20 + satellite % 60) * np.sin(np.pi * (second / PASS_S % 1))
    elevation_deg = np.repeat(elevation_deg.astype(np.float32), 4)
    normalised = random.standard_t(2.3, rows).astype(np.float32)
    return {
        "time_gpst": np.repeat(START + second * SECOND, 4),
        "satellite": np.repeat(satellite_names(satellite), 4),
        "signal": np.resize(np.array([b"1C", b"1C", b"2L/2X", b"2L/2X"]), rows),
        "kind": np.resize(np.array([b"code", b"phase"]), rows),
        "residual_m": normalised * np.resize(np.array([0.5, 0.004], dtype=np.float32), rows),
        "normalised_residual": normalised,
        "elevation_deg": elevation_deg,
        "azimuth_deg": np.repeat(((37 * satellite + second / 120) % 360).astype(np.float32), 4),
        "cn0_dbhz": 30 + elevation_deg / 5 + 3 * random.standard_normal(rows, dtype=np.float32),
        "outlier": np.abs(normalised) > 4,
    }


def _ambiguities(epochs: int, random: np.random.Generator) -> Table:
    grid = np.meshgrid(np.arange(0, epochs, ARC_S), np.arange(1, CHANNELS), [0, 1], indexing="ij")
    second, channel, band = (each.ravel() for each in grid)
    count = len(second)
    cycles = random.integers(-1000, 1000, count) + random.normal(0, 0.1, count)
    return {
        "satellite": satellite_names(_satellite(second, channel)),
        "reference_satellite": satellite_names(_satellite(second, 0 * channel)),
        "signal": np.array([b"1C", b"2L/2X"])[band],
        "start_gpst": START + (second + random.integers(10, size=count)) * SECOND,
        "end_gpst": START + (second + ARC_S - 1) * SECOND,
        "reference_start_gpst": START + second // PASS_S * PASS_S * SECOND,
        "epochs": np.full(count, ARC_S),
        "cycles": cycles,
        "fixed_cycles": np.where(random.random(count) < 0.7, cycles.round(), np.nan),
        "reason": random.choice(np.array([b"gap", b"loss of lock", b"detected slip"]), count),
    }


def _opening(path: Path, chromium: str) -> str:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(offline=True)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        began = time.perf_counter()
        page.goto(path.as_uri(), timeout=0)
        page.wait_for_selector("html[data-drawn]", timeout=0)
        wall_s = time.perf_counter() - began
        metrics = {each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]}
    return f"{metrics['TaskDuration']:.1f} s of CPU in the page's thread, {wall_s:.1f} s on the clock"


def main() -> None:
    solution = long_solution()
    rows, arcs = len(solution.tables["measurements"]["outlier"]), len(solution.tables["ambiguities"]["cycles"])
    print(f"data    {rows:,} measurements, {solution.summary['measurements']['outliers']:,} flagged, {arcs:,} arcs")
    began = time.process_time()
    page = render_report(solution).encode()
    print(f"built   {time.process_time() - began:.1f} s of CPU, {len(page) / 1e6:.1f} MB")
    tracemalloc.start()
    render_report(solution)
    print(f"memory  {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB at the peak, beyond the solution's own")
    tracemalloc.stop()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(sys.argv[1] if len(sys.argv) > 1 else f"{folder}/report.html").absolute()
        path.write_bytes(page)
        chromium = shutil.which("chromium")
        print(f"opened  {_opening(path, chromium) if chromium else 'not tried: there is no chromium on PATH'}")


if __name__ == "__main__":
    main()
