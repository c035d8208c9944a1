"""Live route planning for fleets."""
