"""Simulators, the demo and the benchmark: the `replanner-sim` command."""
