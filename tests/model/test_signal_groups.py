import numpy as np
import pytest

from gnss_huber.core.observations import Observations, SignalSeries
from gnss_huber.model.differencing.signal_groups import is_beidou_3


def tracking(signals):
    def series(prns):
        blank = np.zeros(len(prns))
        return SignalSeries(blank.astype(int), np.array(prns), blank, blank, blank, blank, blank)

    return Observations("", np.zeros(1), np.zeros(1), {("C", code): series(prns) for code, prns in signals.items()}, ())


@pytest.mark.parametrize(
    ("signals", "new"),
    [
        ({"2I": [6, 9, 20], "1P": [6, 20]}, [6, 20]),
        ({"2I": [6, 9, 20], "7D": [6]}, [6, 20]),
        ({"2I": [6, 9, 20], "7I": [9]}, [6, 20]),
        ({"2I": [6, 9, 20], "7I": [6, 9, 20]}, [20]),
        ({"2I": [6, 9, 20], "6I": [6, 9, 20]}, [20]),
    ],
)
def test_beidous_generation_is_told_by_its_signals_and_else_by_its_number(signals, new):
    found = is_beidou_3(tracking(signals), tracking({"2I": [6, 9, 20]}))
    assert [prn for prn in (6, 9, 20) if found[prn]] == new
