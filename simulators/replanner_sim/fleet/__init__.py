"""Simulated vehicles that drive the routes they are sent."""
