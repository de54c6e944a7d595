"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class, which takes a millisecond, and a run defines well over a
hundred classes. Those made here share one set of methods. `replace`, `fields` and `asdict` work on them as ever.
"""

from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """In place of `dataclass(frozen=True)`, for a class with no `__post_init__` and no keyword-only field."""
    cls.__doc__ = cls.__doc__ or cls.__name__  # or else one is worked out from the signature
    dataclass(init=False, repr=False, eq=False)(cls)
    for name, method in _METHODS.items():
        setattr(cls, name, method)
    return cls


def _init(self: Any, /, *args: Any, **named: Any) -> None:
    declared, values = self.__dataclass_fields__, vars(self)
    values.update(zip(declared, args, strict=False))
    for each in list(declared.values())[len(args) :]:
        value = named.pop(each.name, each.default)
        if value is MISSING and each.default_factory is MISSING:
            raise TypeError(f"{type(self).__name__} needs a value for {each.name}")
        values[each.name] = each.default_factory() if value is MISSING else value
    if named or len(args) > len(declared):
        raise TypeError(f"{type(self).__name__} takes one value for each of {', '.join(declared)}, and no others")


def _refuse(self: Any, name: str, value: Any = None) -> None:
    raise FrozenInstanceError(f"cannot change {name} of a {type(self).__name__}")


def _compared(self: Any) -> tuple[Any, ...]:
    return tuple(getattr(self, each.name) for each in fields(self) if each.compare)


def _repr(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"


_METHODS = {
    "__init__": _init,
    "__setattr__": _refuse,
    "__delattr__": _refuse,
    "__eq__": lambda self, other: _compared(self) == _compared(other) if type(other) is type(self) else NotImplemented,
    "__hash__": lambda self: hash(_compared(self)),
    "__repr__": _repr,
}
