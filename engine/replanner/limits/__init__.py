"""Constrained routing: trips with limits on several criteria, and trips that keep to main roads."""
