"""Keeps all routes good: finds the trips that an event affects, searches, and writes answers."""
