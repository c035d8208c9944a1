"""The road network, which never changes: its graph, snapping to it, and the steps of a route."""
