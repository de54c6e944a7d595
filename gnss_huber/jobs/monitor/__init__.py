"""Monitoring: a campaign cut into sessions, with the base held and no adjustment across time."""
