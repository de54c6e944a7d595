"""The page that `gnss-huber app` serves. It keeps jobs and shows them, and leaves all that is GNSS to `jobs/`."""
