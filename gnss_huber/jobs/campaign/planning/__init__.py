"""From the campaign file to the baselines that are worth solving."""
