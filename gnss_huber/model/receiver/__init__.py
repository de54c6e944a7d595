"""One receiver by itself: what it saw, what it should have measured, and where its own code puts it."""
