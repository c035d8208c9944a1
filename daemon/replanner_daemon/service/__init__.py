"""From messages to the planner and back. Synchronous, with no network."""
