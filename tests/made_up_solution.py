"""A Solution built from a known track, for testing what comes after the solve."""

import numpy as np
import pymap3d

from gnss_huber.core.solution import Solution
from gnss_huber.outputs.georeferencing import Georeferencing
from gnss_huber.outputs.points.visits import with_remarks
from gnss_huber.settings import Settings

START = np.datetime64("2021-09-22T06:30:00", "ns")
TOKYO = (35.6, 139.7, 60.0)
AXES = ("east", "north", "up")


def at_seconds(seconds):
    return START + np.round(np.asarray(seconds) * 1e9).astype("timedelta64[ns]")


def made_up_solution(seconds=range(8), enu_m=None, *, base=TOKYO, points=None, marker="ROVR", measurements=40):
    """With `points`, a static solution whose occupations each last half a second."""
    seconds = np.asarray(seconds, dtype=float)
    n = len(seconds)
    enu_m = np.outer(seconds, [3.0, -4.0, 0.1]) + np.array([100.0, 200.0, 5.0]) if enu_m is None else enu_m
    xyz_m = np.array(pymap3d.enu2ecef(*enu_m.T, *base))
    base_m = np.array(pymap3d.geodetic2ecef(*base))
    positions = {
        "time_gpst": at_seconds(seconds),
        **({"point": np.array(points)} if points else {}),
        **dict(zip(("x_m", "y_m", "z_m"), xyz_m, strict=True)),
        **dict(zip(("lat_deg", "lon_deg", "height_m"), np.reshape(pymap3d.ecef2geodetic(*xyz_m), (3, n)), strict=True)),
        **{f"{axis}_m": values for axis, values in zip(AXES, enu_m.T, strict=True)},
        **{f"sd_{axis}_m": np.full(n, sd) for axis, sd in zip(AXES, (0.01, 0.02, 0.03), strict=True)},
        "status": np.full(n, "float"),
        "satellites": np.full(n, 12),
        "outliers": np.zeros(n, int),
        "cov_east_north_m2": np.full(n, -(0.004**2)),
        "cov_east_up_m2": np.full(n, 0.005**2),
        "cov_north_up_m2": np.full(n, 0.006**2),
        "age_s": np.zeros(n),
        "ratio": np.zeros(n),
        **{f"ls_shift_{axis}_m": np.full(n, np.nan) for axis in AXES},
    }
    rows = np.arange(measurements)
    real = np.random.default_rng(1).random(measurements, dtype=np.float32)
    tables = {
        "positions": positions,
        "measurements": {
            "time_gpst": at_seconds(rows // 5),
            "satellite": np.array([b"G05", b"E11", b"C30"])[rows % 3],
            "signal": np.array([b"1C", b"2L/2X"])[rows % 2],
            "kind": np.array([b"code", b"phase"])[rows % 2],
            **dict.fromkeys(("residual_m", "normalised_residual", "weight", "elevation_deg", "azimuth_deg"), real),
            "cn0_dbhz": np.full(measurements, np.nan, np.float32),
            "outlier": rows % 20 == 1,
        },
        "ambiguities": {
            "satellite": np.array([b"G05"]),
            "reference_satellite": np.array([b"G13"]),
            "signal": np.array([b"1C"]),
            **{f"{name}_gpst": at_seconds([0]) for name in ("start", "end", "reference_start")},
            "epochs": np.array([n]),
            "cycles": np.array([-123456789.125]),
            "sd_cycles": np.array([0.05]),
            "fixed_cycles": np.array([np.nan]),
            "reason": np.array(["rise"]),
        },
        "history": {"ambiguity": np.zeros(0, int), "time_gpst": at_seconds([]), "cycles": np.zeros(0)},
    }
    spans = zip(at_seconds(seconds).astype(str), at_seconds(seconds + 0.5).astype(str), strict=True)
    summary = {
        "program": "gnss-huber",
        "mode": "static" if points else "kinematic",
        "base": {"marker": marker, "xyz_m": base_m.tolist()}
        | dict(zip(("lat_deg", "lon_deg", "height_m"), base, strict=True)),
        "rover": {"marker": marker, "antenna_height_m": 0.0},
        "span": {"interval_s": float(np.median(np.diff(seconds))) if n > 1 else None},
        "vectors": [{"start_gpst": str(start), "end_gpst": str(end)} for start, end in spans] if points else [],
        "warnings": [],
    }
    return Solution(tables, summary)


def made_up_survey(names, enu_m, base=TOKYO, heights_m=(2.0, 2.0), assumed="", source="given", sd_m=None, **keys):
    """A static job's result, through the chain that these settings ask for."""
    settings = Settings().updated(keys)
    solution = made_up_solution(range(len(names)), np.array(enu_m, float), base=base, points=list(names))
    positions, summary = solution.tables["positions"], solution.summary
    for name in (name for name in positions if sd_m and name.startswith(("sd_", "cov_"))):
        positions[name] = np.full(len(names), sd_m * name.startswith("sd_"))
    summary["base"] |= {"source": source, "antenna_height_m": heights_m[0], "code_solution_distance_m": 2.0}
    for role in ("base", "rover"):
        summary[role]["antenna_height_source"] = "assumed" if role == assumed else "given"
    vectors_m = np.column_stack([positions[f"{axis}_m"] for axis in "xyz"]) - summary["base"]["xyz_m"]
    summary |= {
        "vectors": [
            {"point": name, "antenna_height_m": heights_m[1], "vector_xyz_m": vector_m}
            for name, vector_m in zip(names, vectors_m.tolist(), strict=True)
        ],
        "span": {"start_gpst": "2021-09-22T06:30", "end_gpst": "2021-09-22T06:40"},
        "solver": {"converged": True},
        "settings": settings.as_keys(),
    }
    return with_remarks(Georeferencing.prepare(settings).add_to(solution))


def without_report(**keys):
    return Settings().updated({"report": False, **keys})
