"""The vehicles: who is affected by what, and what to work on next."""
