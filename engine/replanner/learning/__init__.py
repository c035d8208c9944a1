"""Learns typical times from the fleet's own driving, whether recorded or live."""
