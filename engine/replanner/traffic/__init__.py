"""Live travel times: the reports of each source, their expiry, and the costs that are in use."""
