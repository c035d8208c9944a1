"""The HTTP server: metrics, health probes and the map page."""
