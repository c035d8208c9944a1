"""The systemd unit, and the Compose file's commands run without containers."""

import os
import re
import subprocess
from contextlib import ExitStack

import yaml

from tests.daemon.harness import arms, connections
from tests.deploy.shipped import DEPLOY, SECRETS, ShippedMosquitto, replaced
from tests.processes import START_S, Daemon, Process, command, program

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / "replanner.service"
    text = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(replaced(text, {"/opt/replanner/bin/replanner": command()}))

    def analyze(*arguments):
        arguments = [program("systemd-analyze"), *arguments, unit]
        return subprocess.run(arguments, capture_output=True, text=True)

    verified = analyze("verify")
    assert verified.returncode == 0, verified.stderr
    assert unit.name not in verified.stderr  # An unknown key is only a warning.
    judged = analyze("security", "--offline=true", "--threshold=20")
    assert judged.returncode == 0, judged.stdout


def test_the_units_configuration_file_serves(tmp_path):
    with ShippedMosquitto(tmp_path) as broker:
        config, text = tmp_path / "replanner.toml", (DEPLOY / "systemd/replanner.toml").read_text()
        changes = {"/srv/maps/city.osm.pbf": arms(tmp_path), "1883": broker.port, "8383": 0}
        config.write_text(replaced(text, changes))
        daemon = Daemon(tmp_path, None, env={"REPLANNER_PASSWORD": SECRETS["DAEMON_PASSWORD"]})
        daemon.arguments = ["serve", "--config", config, "--state-dir", daemon.state_dir]
        with daemon:
            assert broker.url in daemon.log()


def test_compose_mounts_what_exists_and_publishes_only_on_loopback():
    for service in COMPOSE["services"].values():
        for source in (volume.partition(":")[0] for volume in service.get("volumes", ())):
            assert source in COMPOSE["volumes"] or (DEPLOY / source).is_dir()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))


class ComposeService(Process):
    def __init__(self, folder, name, broker):
        super().__init__(folder, name)

        def local(text):
            values = SECRETS | {"HTTP_TOKEN": "token"}
            text = re.sub(r"\$\{(\w+):\?.*?\}", lambda found: values[found[1]], text)
            text = re.sub(r"\$\{\w+:-(.*?)\}", r"\1", text)
            text = text.replace("/var/cache/replanner", str(folder))
            return text.replace("mqtt://mosquitto:1883", broker.url)

        service = COMPOSE["services"][name]
        self.arguments = [command(*service["entrypoint"]), *map(local, service["command"])]
        self.env = {key: local(value) for key, value in service.get("environment", {}).items()}

    def start(self):
        self.launch(self.arguments, env=os.environ | self.env)


def test_the_compose_services_work_together_under_the_acl(tmp_path):
    with ExitStack() as stack:
        broker = stack.enter_context(ShippedMosquitto(tmp_path))
        with ComposeService(tmp_path, "town", broker) as town:
            assert town.process.wait(START_S) == 0, town.log()
        described, daemon = ComposeService(tmp_path, "daemon", broker), Daemon(tmp_path, None)
        daemon.arguments = described.arguments[1:]
        daemon.env = described.env | {  # As the Dockerfile does.
            "REPLANNER_HTTP": f"127.0.0.1:{daemon.http_port}",
            "REPLANNER_STATE_DIR": str(daemon.state_dir),
        }
        stack.enter_context(daemon)
        traffic, fleet = (
            stack.enter_context(ComposeService(tmp_path, name, broker))
            for name in ("traffic", "fleet")
        )
        traffic.wait_for(
            lambda: daemon.metric("replanner_traffic_updates_total", outcome="applied"), "traffic"
        )
        fleet.wait_for(
            lambda: daemon.metric("replanner_messages_total", kind="position"), "a vehicle to drive"
        )
        assert connections(daemon) == 1
        assert '"level": "error"' not in daemon.log()
