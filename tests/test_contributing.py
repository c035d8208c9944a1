"""What the pages for contributors say about the code is true of it."""

import os
import re
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.processes import START_S

ROOT = Path(__file__).parents[1]
PACKAGES = ["engine/replanner", "daemon/replanner_daemon", "simulators/replanner_sim"]
MOST_FILES = 15


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_every_file_and_folder_that_is_named_exists(page):
    named = set(re.findall(r"`([\w./-]+(?:\.py|\.md|/))`", (ROOT / page).read_text()))
    assert len(named) > 15
    folders = [ROOT / name for name in ("engine", "daemon", "simulators", "tests", "docs")]
    paths = [path.as_posix() for folder in folders for path in (folder, *folder.rglob("*"))]
    assert [n for n in named if not any(p.endswith(f"/{n.rstrip('/')}") for p in paths)] == []


def test_no_folder_of_source_is_crowded():
    files = (path for package in PACKAGES for path in (ROOT / package).rglob("*"))
    counts = Counter(path.parent for path in files if path.suffix in (".py", ".js", ".css"))
    assert {folder: n for folder, n in counts.items() if n > MOST_FILES} == {}


def test_a_test_runs_without_numba_as_described(tmp_path):
    (line,) = re.findall(r"(?m)^NUMBA_DISABLE_JIT=.*", (ROOT / "CONTRIBUTING.md").read_text())
    variable, _, *arguments = shlex.split(line)
    env = os.environ | dict([variable.split("=")]) | {"NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    command = [sys.executable, "-m", "pytest", f"--basetemp={tmp_path / 'tests'}", *arguments]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, timeout=START_S)
    assert done.returncode == 0, done.stdout.decode()
    assert list(tmp_path.rglob("*.nbc")) == []


def test_every_kernel_that_the_daemon_warms_up_runs_without_numba():
    code = "from replanner.warmup import warm_up; warm_up(with_parking=True)"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True, timeout=START_S)
