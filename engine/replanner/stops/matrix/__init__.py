"""Travel times and paths between many places, exact for one kind of vehicle."""
