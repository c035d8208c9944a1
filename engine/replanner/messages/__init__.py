"""The public types: what a program gives a planner, and what it gets back.

Two kinds live in `roads`, which works with them itself: places (`roads.places`) and the steps of
directions (`roads.steps`).
"""
