"""Real baselines: getting them, solving them with gnss-huber and with RTKLIB, and scoring the results."""
