"""report.html of a baseline, a campaign and a monitor."""
