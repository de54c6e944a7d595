"""The solved baselines as a network: its loops, its adjustment and its blunders."""
