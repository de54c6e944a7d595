"""What every layer runs on: compiled loops, the cores, and records that are quick to define."""
