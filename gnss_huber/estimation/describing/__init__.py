"""Stage 6: the tables and the summary of a solution."""
