"""Every projected EPSG code against PROJ: `python benchmarks/grids.py [EVERY_NTH]`.

A point 2000 m up in the middle of each grid's area goes through --crs. What is expected comes from PROJ's own choice
of operation for a three-dimensional point, and from its database, and none of it from this package:

- Where we name a datum shift, the result must be that of the EPSG operations of those names, each built by itself,
  unless it is that of PROJ's own choice.
- Where we name none, it must be the bare projection, and PROJ's way from WGS 84 must end within the 3 m by which
  satellite frames differ. Nor may the database define the datum by a larger shift, or by a grid file.
- A refusal must be our own error, and PROJ must have no way there either, unless the unit is neither metre nor foot.
"""

import sqlite3
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pyproj
from pyproj import CRS, Transformer
from pyproj.aoi import AreaOfInterest

from gnss_huber import GnssHuberError
from gnss_huber.outputs.projection.grid import MapGrid

HEIGHT_M = 2000.0
SAME_M = 0.001
SATELLITE_FRAMES_M = 3.0
DATABASE = sqlite3.connect(f"file:{Path(pyproj.datadir.get_data_dir()) / 'proj.db'}?mode=ro", uri=True)


def middle(crs):
    area = crs.area_of_use
    lon = area.west + (area.east - area.west) % 360 / 2 if area.east - area.west < 360 else 10.0
    return (lon + 180) % 360 - 180, (area.south + area.north) / 2


def by_proj(source, crs, lon, lat):
    """PROJ's own choice, or None."""
    try:
        area = AreaOfInterest(lon, lat, lon, lat)
        way = Transformer.from_crs(source, crs, always_xy=True, allow_ballpark=False, area_of_interest=area)
        found = np.array(way.transform(lon, lat, HEIGHT_M)[:2])
    except pyproj.exceptions.ProjError:
        return None
    return found if np.isfinite(found).all() else None


def by_names(names, crs, lon, lat):
    """Through the named operations one by one, and then the projection."""
    place = lat, lon, HEIGHT_M
    for name in names.split(" + "):
        step = Transformer.from_pipeline(name.removeprefix("Inverse of "))
        inverse = name.startswith("Inverse of ")
        if step.source_crs.is_geocentric:
            cartesian = Transformer.from_crs(4979, 4978)
            moved = step.transform(*cartesian.transform(*place), direction="INVERSE" if inverse else "FORWARD")
            place = cartesian.transform(*moved, direction="INVERSE")
        else:
            place = step.transform(*place, direction="INVERSE" if inverse else "FORWARD")
    geodetic = step.source_crs if inverse else step.target_crs
    geodetic = crs.geodetic_crs if geodetic.is_geocentric else geodetic
    return np.array(Transformer.from_crs(geodetic.to_2d(), crs, always_xy=True).transform(place[1], place[0]))


def only_defined_by_a_shift(crs):
    """Every operation that leads to the datum's latitude and longitude is a grid file or has a translation of 3 m."""
    code = crs.geodetic_crs.to_2d().to_epsg()
    ends = "auth_name = 'EPSG' AND NOT deprecated AND ? IN (source_crs_code, target_crs_code)"
    shifts = DATABASE.execute(f"SELECT tx, ty, tz FROM helmert_transformation WHERE {ends}", [code]).fetchall()
    files = DATABASE.execute(f"SELECT name FROM grid_transformation WHERE {ends}", [code]).fetchall()
    has_heights = DATABASE.execute(
        "SELECT 1 FROM geodetic_crs WHERE type = 'geocentric' AND name = ?", [crs.geodetic_crs.name]
    ).fetchall()
    if has_heights:  # its shifts may lead to it from older datums
        return "Intermediate" in crs.geodetic_crs.name
    return bool(shifts or files) and all(np.linalg.norm(each) > SATELLITE_FRAMES_M for each in shifts)


def judge(code):
    crs = CRS.from_epsg(code)
    lon, lat = middle(crs)
    unit_m = crs.axis_info[0].unit_conversion_factor
    try:
        projection = MapGrid.open(f"EPSG:{code}", has_geoid=False).near(lat, lon)
        ours = np.ravel(list(projection.columns(np.array([lat]), np.array([lon]), HEIGHT_M).values()))
    except GnssHuberError as error:
        if "unit of" in str(error):
            return "refused: neither metres nor feet"
        return "refused: PROJ has no way" if by_proj(4979, crs, lon, lat) is None else f"WRONG: refused, {error}"

    def off_m(expected):
        return np.inf if expected is None else unit_m * float(np.linalg.norm(ours - expected))

    chosen_m = off_m(by_proj(4979, crs, lon, lat))
    if shift := projection.summary["datum_shift"]:
        if chosen_m < SAME_M:
            return "shifted, as PROJ chooses"
        named_m = off_m(by_names(shift["name"], crs, lon, lat))
        return "shifted, by the operation named" if named_m < SAME_M else f"WRONG: {named_m:.3f} m from {shift['name']}"
    if off_m(by_proj(crs.geodetic_crs, crs, lon, lat)) > SAME_M:
        return "WRONG: not the bare projection"
    if SATELLITE_FRAMES_M < chosen_m < np.inf or (chosen_m == np.inf and only_defined_by_a_shift(crs)):
        return f"WRONG: a shift of {chosen_m:.1f} m was dropped"
    return "projected, as PROJ chooses" if chosen_m < SAME_M else "projected, in a satellite frame"


def main():
    warnings.simplefilter("ignore")
    pyproj.network.set_network_enabled(False)
    codes = sorted(map(int, pyproj.get_codes("EPSG", "PROJECTED_CRS")))[:: int(sys.argv[1]) if sys.argv[1:] else 1]
    counts = Counter()
    for code in codes:
        try:
            outcome = judge(code)
        except Exception as error:
            outcome = f"WRONG: {error!r}"
        if outcome.startswith("WRONG"):
            print(f"EPSG:{code} {CRS.from_epsg(code).name}: {outcome}", flush=True)
        counts[outcome.partition(":")[0] if outcome.startswith("WRONG") else outcome] += 1
    print(f"PROJ {pyproj.proj_version_str}, {len(codes)} codes")
    for outcome, count in counts.most_common():
        print(f"{count:6} {outcome}")
    return int(counts["WRONG"] > 0)


if __name__ == "__main__":
    sys.exit(main())
