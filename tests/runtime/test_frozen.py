import pickle
from dataclasses import FrozenInstanceError, asdict, field, replace

import pytest

from gnss_huber._runtime.frozen import frozen


@frozen
class Mark:
    name: str
    height_m: float = 0.0
    notes: list = field(default_factory=list, compare=False, repr=False)


def test_it_is_made_compared_and_copied_as_a_dataclass_is():
    mark = Mark(height_m=2.0, name="A")
    assert list(vars(mark).items()) == list(asdict(mark).items()) == [("name", "A"), ("height_m", 2.0), ("notes", [])]
    assert mark.notes is not Mark("A").notes
    assert {mark} == {Mark("A", 2.0, ["bent"]), replace(Mark("A"), height_m=2.0), pickle.loads(pickle.dumps(mark))}
    assert mark not in (Mark("A"), ("A", 2.0))
    assert repr(mark) == "Mark(name='A', height_m=2.0)"


@pytest.mark.parametrize(("args", "named"), [((), {}), ("ABCD", {}), ("A", {"name": "B"}), ("A", {"colour": "red"})])
def test_missing_surplus_and_repeated_values_are_refused(args, named):
    with pytest.raises(TypeError, match="Mark"):
        Mark(*args, **named)


def test_it_cannot_be_changed():
    with pytest.raises(FrozenInstanceError):
        Mark("A").name = "B"
    with pytest.raises(FrozenInstanceError):
        del Mark("A").name
