"""Programs written for 3450df1 keep working. Cure a failure in the code, never in the record."""

import json
import subprocess
import sys

import pytest

import replanner
from replanner_daemon.client import RefusedError
from tests.compatibility import outputs
from tests.compatibility.commands import PROGRAMS, call, describe_programs
from tests.compatibility.comparison import assert_compatible
from tests.compatibility.district import MAP
from tests.compatibility.protocol import describe_topics
from tests.compatibility.python_names import describe_packages
from tests.processes import START_S, run


def module_prints(*arguments):
    command = [sys.executable, "-m", *arguments]
    return subprocess.check_output(command, text=True, timeout=START_S)


def test_commands_keep_their_options_variables_and_toml_keys(tmp_path):
    assert_compatible("commands", describe_programs(tmp_path))


def test_exported_names_keep_their_signatures_and_members():
    assert_compatible("python", describe_packages())


def test_topics_keep_their_messages():
    document = json.loads(module_prints("replanner_daemon.asyncapi"))
    assert_compatible("topics", describe_topics(document))


@pytest.mark.parametrize("output", outputs.RUN_ALONE, ids=lambda output: output.__name__)
def test_json_output_keeps_its_keys(output, tmp_path):
    assert_compatible(f"json-{output.__name__}", output(tmp_path))


@pytest.mark.parametrize("program", PROGRAMS)
def test_a_command_is_installed_and_is_also_a_module(program):
    module, word = {"replanner": ("daemon", "serve"), "replanner-sim": ("sim", "demo")}[program]
    usage = module_prints(f"replanner_{module}", "--help")
    assert word in usage
    assert run("--help", name=program).stdout == usage


def test_a_variable_names_the_cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("REPLANNER_CACHE_DIR", str(tmp_path))
    call("replanner", "inspect", MAP)
    assert list(tmp_path.iterdir())


def test_errors_keep_the_attributes_that_their_class_does_not_show(tmp_path):
    with pytest.raises(replanner.MapError) as unreadable:
        replanner.load_map(tmp_path / "missing.osm")
    assert unreadable.value.code == "bad_map"
    refusal = RefusedError("no_trip", "words", "van")
    assert (refusal.code, str(refusal), refusal.sender) == ("no_trip", "words", "van")
