"""Traffic: a seeded model, recordings, and publishing either."""
