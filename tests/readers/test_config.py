import re
from pathlib import Path

import pytest

from gnss_huber import UsageError
from gnss_huber.core.times import from_datetime
from gnss_huber.readers.config import load_settings
from gnss_huber.settings import OPTIONS, Settings

EXAMPLES = Path(__file__).parents[2] / "configs"
JOBS = sorted(path for path in EXAMPLES.glob("*.toml") if not path.stem.startswith("campaign"))
TEXT = """# Levé du pont
mode = "static"
base_llh = [
    "35°07'55.2\\"N",
    "139:37:26.4E",  # east
    75.8,
]
start = 2021-09-22T06:30:00
fix = true
rover-height = 1.85
"""
MEANT = Settings(
    mode="static",
    base_llh="35:07:55.2 139:37:26.4 75.8",
    start_ns=int(from_datetime("2021-09-22T06:30")),
    fix=True,
    rover_height_m=1.85,
)


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8", **flags):
        (tmp_path / "job.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "job.toml", flags)

    return write_and_load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_config_means_the_same_however_an_editor_saved_it(load, encoding, line_end):
    assert load(TEXT.replace("\n", line_end), encoding) == MEANT


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ('"static"', "static  # no quotes"),
        ('"static"', "“static”"),
        ("mode = ", "Mode\u00a0=\u00a0"),
        ("true", "True"),
        ("1.85", "1,85"),
        ("1.85", "1.85 m"),
        ("2021-09-22T06:30:00", "2021/09/22 06:30"),
    ],
)
def test_slips_with_one_meaning_are_understood(load, clean, typed):
    assert load(TEXT.replace(clean, typed)) == MEANT


@pytest.mark.parametrize(
    "typed",
    [r'"new\tables\bases.atx"', r'"new\\tables\\bases.atx"', r"'new\tables\bases.atx'", r"new\tables\bases.atx"],
)
def test_a_windows_path_is_found_from_the_configs_folder(load, tmp_path, typed):
    assert Path(load(f'antex = {typed}  # it\'s "ours"').antex) == tmp_path / "new" / "tables" / "bases.atx"


def test_a_path_that_toml_would_refuse_is_read(load):
    assert Path(load(r'geoid = "C:\Users\Müller\#1\egm.tif"').geoid).as_posix().endswith("C:/Users/Müller/#1/egm.tif")


@pytest.mark.parametrize(
    "text", ["Lot #12", "Lot #A", "Lot # 12", "#12", "2024.10", "1e3", "007", "2024-03-12", "true"]
)
@pytest.mark.parametrize("comment", ["", "  # 2 days", " # a note"])
def test_unquoted_text_stays_as_it_was_typed(load, text, comment):
    assert load(f"project = {text}{comment}").project == text


def test_a_file_may_have_a_number_sign_or_a_number_for_its_name(load):
    chosen = load("points = job #2/book.csv\nphotos = 2024.10\nfix = yes #always")
    assert (Path(chosen.points).parent.name, Path(chosen.photos).name, chosen.fix) == ("job #2", "2024.10", True)


def test_flags_win_over_the_config(load):
    chosen = load(TEXT, fix=False, rover_height="0", base_xyz="-3978242.2 3382841.2 3649902.3")
    assert (chosen.mode, chosen.fix, chosen.rover_height_m, chosen.base_llh) == ("static", False, 0, None)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("elevaton_mask = 5", r"job.toml: 'elevaton_mask' is not a setting. Did you mean elevation_mask\?"),
        ("elevation_mask = 95", "job.toml: elevation_mask: expected 0 to 89"),
        ("fix = true\nfix = false", "job.toml is not valid TOML"),
        ("fix = true\nmode: static\n", r"line 2[^\n]*\n  mode: static"),
        ("base_height = 1\nbase-height = 2", "given twice"),
        ("[solver]\nloss = 'ls'", r"\[solver\]"),
    ],
)
def test_a_wrong_config_is_refused_with_the_place(load, text, says):
    with pytest.raises(UsageError, match=says):
        load(text)


def test_an_error_about_a_value_carries_its_key_and_is_worded_for_where_it_was_typed(load):
    with pytest.raises(UsageError, match=r"job.toml: base_xyz: .* with base_llh\.$") as stored:
        load('base_xyz = "35 139 75"')
    with pytest.raises(UsageError, match=r"^--base-xyz: .* with --base-llh\.$") as typed:
        load("", base_xyz="35 139 75")
    assert stored.value.finding.as_data()["setting"] == typed.value.finding.setting == "base_xyz"


def test_a_missing_config_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match=r"none\.toml"):
        load_settings(tmp_path / "none.toml", {})


def test_a_name_that_begins_with_a_tilde_need_not_be_a_users_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("USERPROFILE", raising=False)  # from which Windows makes up a folder for any name
    monkeypatch.delenv("HOMEPATH", raising=False)
    Path("~old job.toml").write_text("fix = true")
    assert load_settings("~old job.toml", {}).fix


def test_the_examples_mean_what_their_names_say():
    chosen = {path.stem: load_settings(path, {}) for path in JOBS}
    assert chosen["defaults"] == Settings()
    assert chosen["static-survey"].mode == "static"
    assert chosen["drone"].kml
    assert chosen["outlier-study"].loss == "redescending"


def test_the_defaults_example_shows_a_valid_value_for_every_key():
    shown = dict(re.findall(r"^(?:# )?(\w+) = (.*)", (EXAMPLES / "defaults.toml").read_text("utf-8"), re.MULTILINE))
    assert set(shown) == {option.key for option in OPTIONS.values()}


@pytest.mark.parametrize("path", JOBS, ids=lambda path: path.stem)
def test_each_line_that_an_example_comments_out_is_valid(load, path):
    for line in re.findall(r"^# (\w+ = .*)", path.read_text("utf-8"), re.MULTILINE):
        needed = {"crs": "EPSG:32654", "moving_base": line.startswith("length")}
        assert load(line, **needed) != Settings(**needed) or line.startswith("crs")
