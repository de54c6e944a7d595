"""The report's sections on where the rover was."""
