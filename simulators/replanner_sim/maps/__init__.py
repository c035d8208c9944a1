"""Generated maps, and a map as the simulators see it."""
