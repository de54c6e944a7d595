"""A solution as files, and back."""

from gnss_huber.outputs.formats.dataset import read_solution, to_dataset

__all__ = ["read_solution", "to_dataset"]
