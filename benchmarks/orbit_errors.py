"""Broadcast against precise orbits of the same day, by the age of the record. docs/physics.md sums it up."""

import argparse
from pathlib import Path

import numpy as np

from gnss_huber.core.signals import SYSTEM_NAMES, SYSTEMS, satellite_number
from gnss_huber.physics.orbits import MAX_AGE_S, Orbits
from gnss_huber.readers.files import read_document
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.sp3 import read_sp3

AGES_H = ((0, 0.25), (0.25, 1), (1, 2), (2, 3), (3, max(MAX_AGE_S.values()) / 3600))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nav", type=Path, help="a RINEX navigation file")
    parser.add_argument("sp3", type=Path)
    arguments = parser.parse_args()
    precise = read_sp3("precise", read_document(arguments.sp3))
    orbits = Orbits(read_navigation([arguments.nav]))
    record = orbits.select(precise.satellite, precise.time_ns)
    age_h = orbits.age_s(record, precise.time_ns) / 3600
    distance_m = np.linalg.norm(orbits.states(record, precise.time_ns).position_m - precise.position_m, axis=1)
    geostationary = precise.satellite == satellite_number("C05")
    groups = {SYSTEM_NAMES[s]: (precise.satellite // 100 == k) & ~geostationary for k, s in enumerate(SYSTEMS)}
    print("| Age of the record | " + " | ".join(f"{low:g}–{high:g} h" for low, high in AGES_H) + " |")
    print("|---" * (len(AGES_H) + 1) + "|")
    for name, rows in (groups | {"BeiDou, geostationary": geostationary}).items():
        bins = (distance_m[rows & (record >= 0) & (age_h >= low) & (age_h < high)] for low, high in AGES_H)
        cells = (f"{np.median(each):.1f} / {np.percentile(each, 95):.1f}" if len(each) else "" for each in bins)
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
