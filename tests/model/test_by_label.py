import numpy as np
import pytest

from gnss_huber.model import by_label
from gnss_huber.model.by_label import in_runs, median, medians, previous, running_counts

RANDOM = np.random.default_rng(0)
LABELS = RANDOM.integers(0, 300, 2000) ** 2 // 300  # some are common, and some absent


@pytest.mark.parametrize("values", [RANDOM.normal(size=2000), RANDOM.integers(0, 3, 2000), np.arange(2000)])
def test_medians_are_those_of_each_labels_finite_values(values):
    values = np.select([np.arange(2000) % 7 == 0, np.arange(2000) % 31 == 0], [np.nan, np.inf], values)
    own = [values[(label + 1 == LABELS) & np.isfinite(values)] for label in range(290)]
    wanted = [np.median(each) if len(each) else np.nan for each in own]
    np.testing.assert_array_equal(medians(LABELS - 1, values, 290), wanted)
    assert [median(each) for each in own if len(each)] == [each for each in wanted if np.isfinite(each)]


def test_each_row_knows_the_earlier_ones_of_its_label():
    flags = RANDOM.random(len(LABELS)) < 0.3
    earlier = [np.flatnonzero(LABELS[:row] == label) for row, label in enumerate(LABELS)]
    assert previous(LABELS).tolist() == [each.max(initial=-1) for each in earlier]
    assert running_counts(LABELS, flags).tolist() == (flags + [flags[each].sum() for each in earlier]).tolist()


@pytest.mark.parametrize("size", [1, 70, 5000])
def test_runs_cover_each_row_once_and_split_no_label(monkeypatch, size):
    monkeypatch.setattr(by_label, "PART", size)
    labels, parts = np.sort(LABELS), []
    in_runs(lambda span, rows: parts.append((span, rows)), labels)
    assert sorted(row for _, rows in parts for row in range(rows.start, rows.stop)) == list(range(len(labels)))
    for span, rows in parts:
        assert np.flatnonzero((labels >= span.start) & (labels < span.stop)).tolist() == list(range(2000))[rows]
