import numpy as np

from gnss_huber.estimation.fixing.constraints import IntegerConstraints, Joiner

DATUM = np.array([False, False, True, False, False])


def test_links_add_up_along_a_chain_that_the_datum_heads():
    joiner = Joiner(IntegerConstraints.none(5))
    assert joiner.join([(0, 1, 3.0), (3, 2, -4.0)])
    assert joiner.join([(1, 3, 10.0), (0, 2, 9.0)])
    constraints = joiner.constraints(DATUM)
    assert constraints.pivot.tolist() == [2, 2, 2, 2, 4]
    assert constraints.cycles.tolist() == [9, 6, 0, -4, 0]


def test_a_set_that_contradicts_an_earlier_one_leaves_no_trace():
    joiner = Joiner(IntegerConstraints.none(5))
    joiner.join([(0, 1, 3.0)])
    assert not joiner.join([(4, 0, 1.0), (4, 1, 5.0)])
    assert joiner.constraints(DATUM).pivot.tolist() == [0, 0, 2, 3, 4]


def test_releasing_the_head_keeps_the_differences_of_the_others():
    constraints = IntegerConstraints(np.array([2, 2, 2, 2, 4]), np.array([9.0, 6, 0, -4, 0])).without(DATUM, DATUM)
    assert constraints.pivot.tolist() == [0, 0, 2, 0, 4]
    assert constraints.cycles.tolist() == [0, -3, 0, -13, 0]
