"""What runs a service: its settings, its thread, signals, start-up and shutdown."""
