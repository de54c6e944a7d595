"""RTKLIB's command line and files, beside RTKLIB's own program."""

import shlex
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from gnss_huber.cli import main
from gnss_huber.jobs.rnx2rtkp import read_options, translate

DATA = Path(__file__).parents[2] / "data"
FILES = ["brdc.nav", "rover.obs", "base.obs"]  # in any order, but for the rover before the base
SPAN = "-ts 2024/3/12 10:5:0 -te 2024/03/12 10:15 -sys G,E"
XYZ = "-3839445.99 3457052.6973 3728544.347"
AT_LLH = "ant2-postype=llh\nant2-pos1=36\nant2-pos2=138\nant2-pos3=600\n"
# The flags, the configuration, and how far each of the row's first fields may differ
CASES = {
    "defaults": (f"-r {XYZ}", None, [0, 0, 2e-7, 2e-7, 0.03]),
    "earth-fixed": ("-e -t -u -d 1 -s , -ti 60 -l 36 138 600", None, [0, 0.03, 0.03, 0.03]),
    "static in seconds of arc": ("-p 3 -c -g -d 0 -l 36 138 600", None, [0, 0, 0, 0, 6e-4, 0, 0, 6e-4, 0.03]),
    "heights typed": ("", AT_LLH + "ant1-antdelu=1.8\nant2-antdelu=0.4\nout-timesys=jst", [0, 0, 2e-7, 2e-7, 0.03]),
    "heights of the headers": (
        "-e",
        AT_LLH + "ant1-anttype=*\nant2-anttype=*\nout-outvel=on",
        [0, 0, 0.03, 0.03, 0.03],
    ),
    "above the header": ("", "ant2-postype=rinexhead\nant2-antdelu=0.134", [0, 0, 2e-7, 2e-7, 0.03]),
    "base of the header": ("-a", "ant2-postype=rinexhead\nout-fieldsep=\\t", [0, 0, 0.02, 0.02, 0.03]),
}


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    for name in FILES:
        shutil.copy(DATA / name, tmp_path)
    monkeypatch.chdir(tmp_path)


def ours(flags, config=None, files=FILES):
    if config is not None:
        Path("my.conf").write_text(config)
    return CliRunner().invoke(
        main, ["rnx2rtkp", *["-k", "my.conf"] * (config is not None), *shlex.split(flags), *files]
    )


def rows(text):
    return [line.split(",") if "," in line else line.split() for line in text.splitlines() if line[0] != "%"]


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="needs RTKLIB's rnx2rtkp")
@pytest.mark.parametrize("case", CASES)
def test_rows_are_those_of_rtklib(case):
    flags, config, limits = CASES[case]
    result = ours(f"{flags} {SPAN}", config and "pos1-posmode=kinematic\n" + config)
    assert result.exit_code == 0, result.output
    words = ["rnx2rtkp", *["-k", "my.conf"] * bool(config), *shlex.split(f"{flags} {SPAN}"), *FILES]
    expected = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    found, theirs = rows(result.stdout), rows(expected)
    assert [len(row) for row in found] == [len(row) for row in theirs]
    for column, limit in enumerate(limits):
        one, other = ([row[column] for row in table] for table in (found, theirs))
        assert np.median(np.abs(np.double(one) - np.double(other))) < limit if limit else one == other
    titles = [next(line for line in text.splitlines() if "ratio" in line) for text in (result.stdout, expected)]
    assert titles[0].split() == titles[1].replace("sdeu(m)  sdue", "sdeu(m)  sdun").split()  # a slip of RTKLIB's
    assert {row[len(limits)].strip() for row in found} == {"1"}


def test_earth_fixed_covariances_are_the_local_ones_turned():
    local, turned = (np.double(rows(ours(f"{flag} {SPAN} -v 0").stdout)[0]) for flag in ("-a", "-e"))
    assert local[5] == turned[5] == 2
    matrices = [(row[7:13] * np.abs(row[7:13]))[[[0, 3, 5], [3, 1, 4], [5, 4, 2]]] for row in (local, turned)]
    up = turned[2:5] / np.linalg.norm(turned[2:5])
    assert np.sqrt(up @ matrices[1] @ up) == pytest.approx(local[9], rel=0.02)
    assert np.linalg.eigvalsh(matrices[1]) == pytest.approx(np.linalg.eigvalsh(matrices[0]), rel=0.03)


def test_tuning_is_named_once_and_advice_is_in_rtklibs_terms():
    Path("flat.gtx").write_bytes(struct.pack(">4d2i9f", 35, 137, 1, 1, 3, 3, *[40] * 9))
    config = "stats-eratio1=300\nfile-blqfile=\nout-height=geodetic\nfile-geoidfile=flat.gtx\nout-solstatic=single\n"
    result = ours(f"-p 3 -f 2 -o out.pos {SPAN}", config + "out-outhead=off", [*FILES, "igs.clk"])
    assert "These options are ignored: stats-eratio1, -f." in result.stderr
    assert "igs.clk" in result.stderr and "position with -r or -l" in result.stderr and not result.stdout
    assert "rover.obs has an antenna height of 2.000 m" in result.stderr
    (row,) = Path("out.pos").read_text().splitlines()
    assert float(row.split()[4]) == pytest.approx(612 - 40, abs=0.03)


@pytest.mark.parametrize(
    ("flags", "config", "says"),
    [
        ("-p 0", None, "-p asks for the mode 0"),
        ("", "pos1-posmode=ppp-static", "pos1-posmode asks for the mode ppp-static"),
        ("", "out-height=geodetic", "Set file-geoidfile"),
        ("", "ant1-antdele=0.1", "ant1-antdele"),
        ("", "ant2-antdelu=high", "ant2-antdelu"),
        ("", "ant2-postype=posfile", "-r or -l"),
        ("", "out-timesys=local", "gpst or utc or jst"),
        ("", "pos1-elmask 15", "pos1-elmask 15"),
        ("-m 95", None, "-m: "),
        ("-ts 2024/13/12 10:00:00", None, "-ts: "),
        ("-o base.obs", None, "Give -o another name"),
        ("-o %Y.pos", None, "%Y"),
        ("rover.obs", None, "Found 3"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(flags, config, says):
    result = ours(flags, config)
    assert (result.exit_code, says in result.stderr, result.stdout) == (2, True, ""), result.output


def test_a_moving_base_gives_its_vector_with_the_vectors_own_deviations():
    CliRunner().invoke(main, ["simulate", "boat", "--moving-base", "--duration", "30", "--systems", "GE"])
    result = ours("-p 4 -bl 2 0.01 -a", files=["boat/rover.obs", "boat/base.obs"])
    table = np.double(rows(result.stdout))
    assert np.median(np.linalg.norm(table[:, 2:5], axis=1)) == pytest.approx(2, abs=0.02)
    assert np.median(table[:, 7:10]) < 0.05 and "ignored" not in result.stderr


def test_rows_that_are_too_weak_are_left_out_and_counted():
    result = ours(SPAN, "out-maxsolstd=0.0001")
    assert (rows(result.stdout), "leaves out 22 rows" in result.stderr) == ([], True)


def test_a_file_as_rtkpost_saves_it_gives_its_settings():
    lines = [
        "# rtkpost options",
        "pos1-posmode       =3  # (0:single,1:dgps)",
        "pos1-navsys        =11 # (1:gps+2:sbas)",
    ]
    lines += ["pos1-exclsats      =G05 7 +E11 120 S23 C01", "pos2-armode        =off", "ant1-anttype       ="]
    Path("my.conf").write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    asked = translate(read_options("my.conf"))
    assert (asked.settings.mode, asked.settings.systems, asked.settings.fix) == ("static", "GE", False)
    assert (asked.settings.exclude, asked.findings) == (("C01", "G05", "G07"), ())
    said = CliRunner().invoke(main, ["process", "rover.obs", "base.obs", "--config", "my.conf"]).output
    assert "gnss-huber rnx2rtkp -k my.conf" in said
