"""Small RINEX files, laid out by the tables of the specifications, whose every value follows from a formula."""

import io
import tarfile
import zipfile
from datetime import datetime, timedelta

import ncompress

START = datetime(2024, 3, 12, 10)
START_NS = round((START - datetime(1980, 1, 6)).total_seconds()) * 10**9
SATELLITES = ("G05", "G12", "G30", "E07", "R03")
TYPES_3 = ("C1C", "L1C", "D1C", "S1C", "C5Q", "L5Q", "S5Q")
TYPES_2 = ("L1", "L2", "C1", "P2", "D1", "S1", "S2")


def value(epoch, satellite, name):
    code_m = 2e7 + 1e5 * int(satellite[1:]) + 500.125 * epoch + ord(name[1])
    return round({"L": 5.25 * code_m, "D": -2625.5, "S": 30 + int(satellite[1:]) / 4}.get(name[0], code_m), 3)


def field(epoch, satellite, name):
    return f"{value(epoch, satellite, name):14.3f} 7"


def labelled(content, label):
    return f"{content:60}{label}\n"


def header(version, *lines, system="M", marker="P1", height_m=1.5):
    return "".join(
        [
            labelled(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE"),
            labelled("made up", "PGM / RUN BY / DATE"),
            labelled(marker, "MARKER NAME"),
            labelled(f"{'1':20}{'MADE UP':20}1.0", "REC # / TYPE / VERS"),
            labelled(f"{'2':20}ANT1            NONE", "ANT # / TYPE"),
            labelled(f"{4000000:14.4f}{1000000:14.4f}{4850000:14.4f}", "APPROX POSITION XYZ"),
            labelled(f"{height_m:14.4f}{0.02:14.4f}{-0.03:14.4f}", "ANTENNA: DELTA H/E/N"),
            *lines,
            labelled("", "END OF HEADER"),
        ]
    )


def types_3(system, names):
    parts = ["".join(f" {name}" for name in names[at : at + 13]) for at in range(0, len(names), 13)]
    starts = [f"{system}{len(names):5}"] + [""] * len(parts)
    return "".join(labelled(f"{a:6}{b}", "SYS / # / OBS TYPES") for a, b in zip(starts, parts, strict=False))


def types_2(names):
    parts = ["".join(f"{name:>6}" for name in names[at : at + 9]) for at in range(0, len(names), 9)]
    starts = [f"{len(names):6}"] + [""] * len(parts)
    return "".join(labelled(f"{a:6}{b}", "# / TYPES OF OBSERV") for a, b in zip(starts, parts, strict=False))


def system_types(system, names=TYPES_3):
    return [name.replace("5Q", "2C") for name in names] if system == "R" else names


def epoch_3(epoch, satellites=SATELLITES, names=TYPES_3, write=field, flag=0):
    time = START + timedelta(seconds=30 * epoch)
    records = [one + "".join(write(epoch, one, name) for name in system_types(one[0], names)) for one in satellites]
    return f"> {time:%Y %m %d %H %M}{time.second:11.7f}  {flag}{len(records):3}\n" + "".join(f"{r}\n" for r in records)


def epoch_2(epoch, satellites=SATELLITES, names=TYPES_2, write=field, flag=0):
    time = START + timedelta(seconds=30 * epoch)
    listed = f"\n{'':32}".join("".join(satellites[at : at + 12]) for at in range(0, len(satellites), 12))
    lines = [f" {time:%y %m %d %H %M}{time.second:11.7f}  {flag}{len(satellites):3}{listed}"]
    for one in satellites:
        lines += ["".join(write(epoch, one, name) for name in names[at : at + 5]) for at in range(0, len(names), 5)]
    return "".join(f"{line}\n" for line in lines)


def event(version, flag, *lines, time=""):
    start = f">{time:28}" if version >= 3 else f"{time:26}"
    return f"{start}  {flag}{sum(line.count(chr(10)) for line in lines):3}\n{''.join(lines)}"


def parts(version, *lines, epochs=range(8), satellites=SATELLITES, names=None, write=field, **facts):
    """The header, and then the text of each epoch."""
    if version < 3:
        types, write_epoch, names = types_2(names or TYPES_2), epoch_2, names or TYPES_2
    else:
        systems, write_epoch, names = dict.fromkeys(one[0] for one in satellites), epoch_3, names or TYPES_3
        types = "".join(types_3(system, system_types(system, names)) for system in systems)
    return [header(version, types, *lines, **facts), *(write_epoch(k, satellites, names, write) for k in epochs)]


def observations(version, *lines, **options):
    return "".join(parts(version, *lines, **options)).encode()


def other_receiver(epoch, satellite, name):
    return f"{value(epoch, satellite, name) + 11.5:14.3f} 7"


KEPLER_LINES = (
    {"af0": 1.5e-4, "af1": -2.5e-12, "af2": 0.0},
    {"iode": 17.0, "crs": -70.5, "delta_n": 3.5e-9, "m0": 3.125},
    {"cuc": -3.75e-6, "e": 0.0125, "cus": 1.25e-5, "sqrt_a": 5153.625},
    {"toe_s": 208_800.0, "cic": 3.5e-8, "omega0": -2.625, "cis": -2e-7},
    {"i0": 0.985, "crc": 157.75, "omega": 0.9375, "omega_dot": -7.5e-9},
    {"i_dot": -1.75e-11, "codes": 1.0, "week": 2305.0, "flag": 0.0},
    {"accuracy": 2.0, "health": 0.0, "tgd": 4.5e-9, "iodc": 17.0},
    {"sent_s": 201_600.0, "fit_h": 4.0},
)
GLONASS_LINES = (
    {"clock_s": 2.5e-5, "drift": 1e-12, "frame_s": 208_800.0},
    {"x": 14_220.125, "vx": -0.5, "ax": -1e-9, "health": 0.0},
    {"y": -20_433.5, "vy": 0.625, "ay": 2e-9, "channel": -4.0},
    {"z": 5539.75, "vz": 3.375, "az": 0.0, "age": 0.0},
)


def record(satellite, time=START, version=3, message=None, **changes):
    layout = GLONASS_LINES if satellite[0] == "R" else KEPLER_LINES
    lines = ["".join(f"{changes.get(name, number):19.12E}" for name, number in line.items()) for line in layout]
    if version < 3:
        return f"{int(satellite[1:]):2} {time:%y %m %d %H %M}{time.second:5.1f}" + "\n   ".join(lines) + "\n"
    message = message or {"R": "FDMA", "E": "INAV", "C": "D1"}.get(satellite[0], "LNAV")
    announcement = f"> EPH {satellite} {message}\n" if version >= 4 else ""
    return f"{announcement}{satellite} {time:%Y %m %d %H %M %S}" + "\n    ".join(lines) + "\n"


def navigation(*records, version=3.04, kind="N: GNSS NAV DATA    M"):
    records = records or [record(one, version=version) for one in SATELLITES if version >= 3 or one[0] == "G"]
    first = labelled(f"{version:9.2f}{'':11}{kind}", "RINEX VERSION / TYPE")
    return "".join([first, labelled("", "END OF HEADER"), *records]).encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return packed.getvalue()


def tarred(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


def content(found, epochs=None):
    """Everything that was measured, in a form that compares with ==."""
    rows = {}
    for key, series in found.signals.items():
        columns = (series.code_m, series.phase_cycles, series.cn0_dbhz, series.lli)
        for epoch, prn, *values in zip(series.epoch, series.prn, *(column.tolist() for column in columns), strict=True):
            number = (int(found.time_ns[epoch]) - START_NS) / 30e9
            if epochs is None or number in epochs:
                rows[number, f"{key[0]}{prn:02}", key[1]] = tuple(None if one != one else one for one in values)
    return rows


def lzw_packed(data):
    """Tests hold this and not ncompress's own function, which complains at exit while anything refers to it."""
    return ncompress.compress(data)
