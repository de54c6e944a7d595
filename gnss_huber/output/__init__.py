"""A solution as files, and back. A module per format; `folder` puts a set of files in place all at once."""

from gnss_huber.output.dataset import to_dataset
from gnss_huber.output.netcdf import read_solution

__all__ = ["read_solution", "to_dataset"]
