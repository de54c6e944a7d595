"""The evidence for the integers."""

from gnss_huber.report.kit import Html
from gnss_huber.solution import Solution


def parts(solution: Solution) -> list[Html]:
    return []
