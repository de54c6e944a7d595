"""What a second process compiles ahead is what a run then calls."""

from simulated_baseline import CLEAN, solve

from gnss_huber.jobs.simulate import simulate
from gnss_huber.solver.precompile import NEEDED_LATE, signature


def test_the_annotations_of_the_kernels_give_the_types_that_a_session_calls_them_with():
    solve(simulate(CLEAN))
    for kernel in NEEDED_LATE:
        assert signature(kernel) in kernel.versions, kernel.__name__
