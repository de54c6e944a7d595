"""Every format that we read, and the finding, unpacking and downloading of files."""
