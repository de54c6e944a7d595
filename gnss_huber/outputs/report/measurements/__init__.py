"""The report's sections on outliers and ambiguities."""
