"""What a user can ask for: one baseline, a campaign, a simulation, the paper's experiment."""
