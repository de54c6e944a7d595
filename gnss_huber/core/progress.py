"""How a long stage tells whoever is watching how far it has come."""

from collections.abc import Callable

Progress = Callable[[str, float], None]  # a stage's name, and the share of it that is done, from 0 to 1


def silent(stage: str, done: float) -> None:
    """The progress of a run that nobody watches."""
