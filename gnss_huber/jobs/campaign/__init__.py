"""Many static baselines, checked against each other and adjusted as a network. `run.py` reads as the data's path."""
