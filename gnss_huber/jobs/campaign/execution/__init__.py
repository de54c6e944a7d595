"""Tasks, the processes that perform them, and the store of their results."""
