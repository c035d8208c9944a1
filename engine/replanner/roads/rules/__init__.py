"""Compiles a map's driving rules, such as turn bans and local-only roads, into a plain graph."""
