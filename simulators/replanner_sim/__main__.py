"""`python -m replanner_sim` is the `replanner-sim` command."""

from replanner_sim.cli import main

main()
