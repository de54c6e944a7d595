"""The version of the program, and of the files that it writes."""

VERSION = "0.3.0"
PROGRAM = f"gnss-huber {VERSION}"
FORMAT_VERSION = 1  # of solution.nc and summary.json; rises only when an older reader would misread them
