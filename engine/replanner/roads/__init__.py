"""The immutable road network: readers, the search graph, snapping."""
