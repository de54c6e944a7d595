"""A solution as files, and back. A module per format; `folder` puts a set of files in place all at once."""

from gnss_huber.outputs.formats.dataset import to_dataset
from gnss_huber.outputs.formats.netcdf import read_solution

__all__ = ["read_solution", "to_dataset"]
