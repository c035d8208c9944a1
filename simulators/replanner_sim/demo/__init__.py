"""The demo: a daemon as a child process, simulators around it, and a live summary."""
