"""From the estimates to the tables and the summary of a solution."""
