"""Files from many makers, against published counts and against georinex."""

import csv
import io

import numpy as np
import pytest
from shared_data import SHARED, needs_shared

from gnss_huber.core.signals import SYSTEMS, satellite_name
from gnss_huber.core.times import from_datetime
from gnss_huber.readers.files import read_document
from gnss_huber.readers.inspection import inspect
from gnss_huber.readers.nav_sources import read_navigation
from gnss_huber.readers.receiver import read_observations

FORMATS = SHARED / "formats"
TABLE = (FORMATS / "EXPECTED.tsv").read_text().splitlines() if FORMATS.is_dir() else []
SAMPLES = [row for row in csv.DictReader(TABLE, delimiter="\t") if row["count"]]
# georinex refuses RINEX 4, and stops at the undated events of 14601736.18o.
BEYOND_GEORINEX = ("KMS300DNK", "BRD400DLR", "sept046r", "14601736.18o")
GEORINEX_NAMES = {
    **{"af0": "SVclockBias", "af1": "SVclockDrift", "af2": "SVclockDriftRate", "sqrt_a": "sqrtA", "e": "Eccentricity"},
    **{"i0": "Io", "omega0": "Omega0", "omega": "omega", "m0": "M0", "delta_n": "DeltaN", "omega_dot": "OmegaDot"},
    **{"i_dot": "IDOT", "toe_s": "Toe"},
    **{name: name.title() for name in ("cuc", "cus", "crc", "crs", "cic", "cis")},
}

pytestmark = needs_shared
noisy_oracle = pytest.mark.filterwarnings("ignore")


def comparable(kind):
    return [row["file"] for row in SAMPLES if row["kind"] == kind and not row["file"].startswith(BEYOND_GEORINEX)]


@pytest.mark.parametrize("sample", SAMPLES, ids=[sample["file"] for sample in SAMPLES])
def test_each_sample_gives_its_count_without_damage(sample):
    facts = inspect(str(FORMATS / sample["file"]))
    count = facts["epochs"] if sample["kind"] == "observation" else len(facts["satellites"])
    assert (facts["kind"], count) == (sample["kind"], int(sample["count"]))
    assert not [warning for warning in facts["warnings"] if "no phase" not in warning]


@noisy_oracle
@pytest.mark.parametrize("name", comparable("observation"))
def test_observations_equal_those_of_georinex(name):
    import georinex

    ours = read_observations(FORMATS / name)
    end = np.datetime64("1980-01-06") + np.timedelta64(int(ours.time_ns[:3][-1]) // 1000 + 10_000, "us")
    text = io.StringIO(read_document(FORMATS / name).decode("latin-1"))
    theirs = georinex.load(text, tlim=("1980-01-06", str(end)), fast=False)  # it is slow, so three epochs
    time_ns = from_datetime(theirs.time.values)
    np.testing.assert_allclose(time_ns - ours.time_ns[: len(time_ns)], 0, atol=1e6)
    wanted = {
        (epoch, str(satellite), kind[0].replace("P", "C"), kind[1:], float(np.float32(one) if kind[0] == "S" else one))
        for kind, table in theirs.items()
        for (epoch, column), one in np.ndenumerate(table.values)
        if kind[0] in "CPLS" and (satellite := theirs.sv.values[column])[0] in SYSTEMS and abs(one) > 0
    }
    found = {
        (int(series.epoch[row]), f"{system}{series.prn[row]:02}", kind, signal[: 1 + (theirs.version >= 3)], float(one))
        for (system, signal), series in ours.signals.items()
        for kind, values in zip("CLS", (series.code_m, series.phase_cycles, series.cn0_dbhz), strict=True)
        for row in np.flatnonzero(series.epoch < len(time_ns))
        if not np.isnan(one := values[row])
    }
    assert found == wanted and len(found) > 20


@noisy_oracle
@pytest.mark.parametrize("name", comparable("navigation"))
def test_ephemerides_equal_those_of_georinex(name):
    import georinex

    ours, theirs = read_navigation(FORMATS / name), georinex.load(FORMATS / name)
    rows = theirs.to_dataframe().dropna(subset="SVclockBias").reset_index()
    rows = rows[rows.sv.str[0].isin(list(SYSTEMS))]
    for _, row in rows.iterrows():
        if row.sv[0] == "R":
            names = [
                f"{prefix}{axis}{suffix}" for prefix, suffix in (("", ""), ("d", ""), ("d", "2")) for axis in "XYZ"
            ]
            records, lag_s = ours.glonass, 18
            table = np.hstack([records[part] for part in ("position_m", "velocity_m_s", "acceleration_m_s2")])
        else:
            names, records, lag_s = list(GEORINEX_NAMES.values()), ours.kepler, 14 * (row.sv[0] == "C")
            table = np.column_stack([records[part] for part in GEORINEX_NAMES])
        time_ns = records["toe_ns" if row.sv[0] == "R" else "toc_ns"] - lag_s * 10**9
        same = np.array([satellite_name(one) == row.sv[:3] for one in records["satellite"]])
        same &= time_ns == from_datetime(row.time.to_datetime64())
        assert np.isclose(table[same], row[names].to_numpy(float), rtol=1e-14, atol=0).all(axis=1).any()
    assert len(rows)
