"""Daemons and NATS servers as child processes on loopback."""
