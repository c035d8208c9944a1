"""From the positions that a vehicle reports to a place on its route, or on a road."""
