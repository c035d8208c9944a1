"""Trips with many stops: their order, the car parks near them, and keeping both good."""
