"""The one way in which loops that cannot be vectorised are compiled."""

from gnss_huber.solver._compiled import kernel

__all__ = ["kernel"]
