"""What every layer runs on: compiled loops, the cores and the memory."""
