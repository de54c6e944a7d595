"""Positions as the measurements come: streams, or files that are replayed as streams, through the causal estimator."""

from gnss_huber.jobs.live.job import LiveJob

__all__ = ["LiveJob"]
