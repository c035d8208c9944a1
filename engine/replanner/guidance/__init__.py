"""Guidance for the fleet as a whole: costs that look ahead to where vehicles have been sent."""
