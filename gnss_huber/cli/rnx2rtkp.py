"""`gnss-huber rnx2rtkp`. Each flag stands for keys of RTKLIB's configuration file."""

import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from gnss_huber.core.errors import GnssHuberError
from gnss_huber.core.wording import Wording

# The key, the names of the values, and the help
_WITH_VALUES = {
    "-ts": ("start", "Y/M/D H:M:S", "First GPS time."),
    "-te": ("end", "Y/M/D H:M:S", "Last GPS time."),
    "-ti": ("interval", "S", "Use an epoch every S seconds."),
    "-p": ("pos1-posmode", "MODE", "2 for kinematic, the default, 3 for static, or 4 for a moving base."),
    "-m": ("pos1-elmask", "DEG", "Elevation mask."),
    "-sys": ("pos1-navsys", "G,R,E,J,C", "Systems. Default: all."),
    "-v": ("pos2-arthres", "RATIO", "0 for no fixing. Any other is ignored."),
    "-r": ("xyz", "X Y Z", "The base, Earth-fixed. Default: its header."),
    "-l": ("llh", "LAT LON H", "The base, in degrees and ellipsoidal height."),
    "-d": ("out-timendec", "N", "Decimals of the time. Default: 3."),
    "-s": ("out-fieldsep", "TEXT", "Field separator. Default: a space."),
    "-f": ("pos1-frequency", "N", "Ignored: every band is used."),
    "-bl": ("pos2-baselen", "M SD", "The distance from a moving base. SD is ignored."),
    "-y": ("out-outstat", "LEVEL", "Ignored: no .stat file is written."),
    "-x": ("trace", "LEVEL", "Ignored: no trace is written."),
}
# The key, its value, and the help
_SWITCHES = {
    "-e": ("out-solformat", "xyz", "Write Earth-fixed x, y and z."),
    "-a": ("out-solformat", "enu", "Write east, north and up from the base."),
    "-n": ("out-solformat", "nmea", "Write NMEA."),
    "-g": ("out-degform", "dms", "Write degrees, minutes and seconds."),
    "-t": ("out-timeform", "hms", "Write the date and time, not the week and its seconds."),
    "-u": ("out-timesys", "utc", "Write UTC."),
    "-b": ("pos1-soltype", "backward", "Ignored."),
    "-c": ("pos1-soltype", "combined", "Use the whole session for each position, as is always done."),
    "-i": ("pos2-armode", "instantaneous", "Fix ambiguities, as is the default."),
    "-h": ("pos2-armode", "fix-and-hold", "The same."),
}
_INSTEAD = {"output": "-o", "base_xyz": "-r", "base_llh": "-l", "mode": "-p", "start": "-ts", "end": "-te"}
_INSTEAD |= {"interval": "-ti", "systems": "-sys", "elevation_mask": "-m", "exclude": "pos1-exclsats"}
_INSTEAD |= {"rover_height": "ant1-antdelu", "rover_antenna": "ant1-anttype", "antex": "file-rcvantfile"}
_INSTEAD |= {"base_height": "ant2-antdelu", "base_antenna": "ant2-anttype", "geoid": "file-geoidfile"}
_INSTEAD |= {"moving_base": "-p 4", "length": "pos2-baselen"}
_NUMBERED = {"kinematic": "2", "static": "3", "true": ""}


class _RtklibWording(Wording):
    def __init__(self, flags: Iterable[str]) -> None:
        self.names = _INSTEAD | {(_WITH_VALUES | _SWITCHES)[flag][0]: flag for flag in flags}

    def setting(self, key: str, value: str) -> str:
        if key in self.names:
            return f"{self.names[key]} {_NUMBERED.get(value, value)}".strip()
        return key if "-" in key else f"{super().setting(key, value)} of `gnss-huber process`"


def _flags(function: Callable[..., None]) -> Callable[..., None]:
    for flag, (_, _, help) in reversed(_SWITCHES.items()):
        function = click.option(flag, flag[1:], is_flag=True, default=None, help=help)(function)
    for flag, (_, names, help) in reversed(_WITH_VALUES.items()):
        function = click.option(flag, flag[1:], metavar=names, nargs=len(names.split()), help=help)(function)
    return function


@click.command("rnx2rtkp", context_settings={"help_option_names": ["-?", "--help"]})
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("-k", "config", metavar="FILE", help="RTKLIB's configuration file. Flags win.")
@click.option("-o", "output", metavar="FILE", help="The file to write. Default: standard output.")
@_flags
def command(files: tuple[str, ...], config: str | None, output: str | None, **flags: Any) -> None:
    """Take the command line of RTKLIB's rnx2rtkp, solve with our estimator, and write that program's layouts.

    The first FILE with observations is the rover's, and the second the base's. The others hold orbits. As in RTKLIB,
    the antenna heights in the headers apply only with ant1-anttype=* or ant2-anttype=*.
    """
    from gnss_huber.cli.closing import baseline_lines, say
    from gnss_huber.cli.terminal import progress_bar
    from gnss_huber.jobs import rnx2rtkp

    typed = {f"-{name}": value for name, value in flags.items() if value is not None}
    words = _RtklibWording(typed).words
    try:
        stored = rnx2rtkp.read_options(config) if config else {"out-timeform": "tow"}  # the default differs
        asked = rnx2rtkp.translate(stored | _as_keys(typed))
        with progress_bar() as progress, tempfile.TemporaryDirectory() as scratch:
            path = Path(output or Path(scratch, "out.pos"))
            solution = rnx2rtkp.solve(files, asked, path, progress)
            text = b"" if output else path.read_bytes()
    except GnssHuberError as error:
        error.words = words
        raise
    click.echo(text, nl=False)
    solution.summary["warnings"] = list(map(words, solution.findings))
    solution.summary["findings"] = [each.as_data() for each in solution.findings]
    say(baseline_lines(solution), err=True)


def _as_keys(typed: dict[str, Any]) -> dict[str, str]:
    keys: dict[str, str] = {}
    for flag, value in typed.items():
        if flag in _SWITCHES:
            keys[_SWITCHES[flag][0]] = _SWITCHES[flag][1]
        elif flag in ("-r", "-l"):
            keys["ant2-postype"] = _WITH_VALUES[flag][0]
            keys |= {f"ant2-pos{number}": text for number, text in enumerate(value, 1)}
        elif flag == "-bl":
            keys["pos2-baselen"], _ = value
        else:
            keys[_WITH_VALUES[flag][0]] = value if isinstance(value, str) else " ".join(value)
    return keys
