"""The `replanner-sim` command."""

from replanner_daemon.commands.shared import make_app, run_app
from replanner_sim.commands.demo import demo
from replanner_sim.commands.fleet import fleet
from replanner_sim.commands.traffic import traffic

app = make_app("Simulated traffic and vehicles for a replanner daemon.")
app.command()(demo)
app.command()(traffic)
app.command()(fleet)


def main() -> None:
    run_app(app, "replanner-sim")
