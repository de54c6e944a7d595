"""ANTEX text for antennas that do not exist."""

import numpy as np

ZENITHS_DEG = np.arange(0, 91, 5)


def entry(name, offsets_neu_mm, variation_mm=lambda azimuth_deg, zenith_deg: 0 * zenith_deg, step_deg=0, serial=""):
    """One antenna, with an offset for each frequency such as `G01`."""
    lines = [
        f"{'':60}START OF ANTENNA",
        f"{name:<20}{serial:<40}TYPE / SERIAL NO",
        f"{step_deg:8.1f}{'':52}DAZI",
        f"{'     0.0  90.0   5.0':<60}ZEN1 / ZEN2 / DZEN",
    ]
    for code, offset in offsets_neu_mm.items():
        rows = {"NOAZI": 0} | {f"{azimuth:.1f}": azimuth for azimuth in (range(0, 361, step_deg) if step_deg else ())}
        lines.append(f"   {code:<57}START OF FREQUENCY")
        lines.append("".join(f"{part:10.2f}" for part in offset).ljust(60) + "NORTH / EAST / UP")
        for label, azimuth in rows.items():
            lines.append(f"{label:>8}" + "".join(f"{value:8.2f}" for value in variation_mm(azimuth, ZENITHS_DEG)))
        lines.append(f"   {code:<57}END OF FREQUENCY")
    return "\n".join([*lines, f"{'':60}END OF ANTENNA", ""])


def antex(*entries):
    return f"{'     1.4            M':<60}ANTEX VERSION / SYST\n{'':60}END OF HEADER\n{''.join(entries)}".encode()
