"""Integer ambiguities, where the data supports them. docs/fixing.md describes the method."""

from gnss_huber.estimation.fixing.outcome import Fixed, fix_ambiguities

__all__ = ["Fixed", "fix_ambiguities"]
