"""Live costs: reports by source, their expiry, and change stamps."""
