import threading

import pytest

from gnss_huber._runtime.cores import cores, in_parts, side_by_side


def test_nested_parts_cover_everything_once_and_in_order():
    def numbers(part):
        return [
            n for inner in in_parts(lambda own: range(own.start, own.stop), part.stop - part.start, 2) for n in inner
        ]

    assert in_parts(numbers, 12, 5) == [[0, 1, 2, 3, 4], [0, 1, 2, 3, 4], [0, 1]]
    assert in_parts(numbers, 0, 5) == []


@pytest.mark.skipif(cores() < 2, reason="needs a second core")
def test_calls_run_at_once_and_the_first_failure_is_raised_and_frees_the_cores():
    meeting = threading.Barrier(2, timeout=60)

    def fail(name):
        meeting.wait()
        raise ValueError(name)

    for _ in range(3):
        with pytest.raises(ValueError, match="first"):
            side_by_side(lambda: fail("first"), lambda: fail("second"))
