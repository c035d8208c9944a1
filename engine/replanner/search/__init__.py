"""Anytime Dynamic A*, its queue and its heuristics."""
