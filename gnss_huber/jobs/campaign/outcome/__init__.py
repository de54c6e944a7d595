"""What a campaign hands on: its tables, its summary, its messages and its folder."""
