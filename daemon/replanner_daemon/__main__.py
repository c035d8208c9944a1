"""`python -m replanner_daemon` is the `replanner` command."""

from replanner_daemon.cli import main

main()
