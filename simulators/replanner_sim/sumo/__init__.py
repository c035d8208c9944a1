"""A SUMO scenario in a closed loop with a planner, as docs/sumo.md describes it."""
