"""Anytime Dynamic A* for one trip, with its queue and its heuristics."""
