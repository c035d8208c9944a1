import re
import subprocess

import pytest

from replanner_sim.commands.soak import growth
from tests.processes import START_S, command


def test_growth_sees_a_leak_but_neither_warm_up_nor_a_spike():
    assert growth([100, 150, 190, 200, 200, 200, 200, 260, 200]) == 0
    assert growth([200 + n / 10 for n in range(120)]) == pytest.approx(4)


@pytest.mark.parametrize(("most_mb", "code"), [(100, 0), (-100, 1)])
def test_a_short_soak_drives_a_real_daemon_and_judges_its_memory(most_mb, code):
    options = ["--seconds=3", f"--max-growth-mb={most_mb}", "--max-broker-growth-mb=100"]
    result = subprocess.run(
        [command("replanner-sim"), "soak", *options],
        capture_output=True,
        text=True,
        timeout=START_S,
    )
    assert result.returncode == code, result.stdout + result.stderr
    assert ("the memory of the daemon is not flat" in result.stdout) == bool(code)
    counts = {name: int(count) for count, name in re.findall(r"(\d+) ([a-z]+)", result.stdout)}
    assert counts["vehicles"] == counts["answered"] == 90
    assert counts["expired"] > 0
