"""The comparison passes what a later release may add, and names what it may not change."""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec
import pytest
import typer

from tests.compatibility.commands import describe_command, describe_json
from tests.compatibility.comparison import RECORD, assert_compatible, breaks, released
from tests.compatibility.protocol import describe_metrics, describe_topics
from tests.compatibility.python_names import describe


def assert_verdict(before, now, words):
    """With no words, the change is harmless."""
    found = breaks(before, now)
    assert words in found if words else found == []


@pytest.mark.parametrize(
    ("now", "words"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, None),
        (lambda a=0, b=1, c=2: 0, None),
        (lambda a, b=1: 0, "f > c: is gone"),
        (lambda x, b=1, *, c=2: 0, "f > a: is gone"),
        (lambda a, d=3, b=1, *, c=2: 0, "f > b: position was 2, and is 3"),
        (lambda a, *, b=1, c=2: 0, "f > b: position was 2, and is gone"),
        (lambda a, /, b=1, *, c=2: 0, "f > a: by_keyword was True, and is gone"),
        (lambda a, b=5, *, c=2: 0, "f > b: default was 1, and is 5"),
        (lambda a, b=True, *, c=2: 0, "f > b: default was 1, and is True"),
        (lambda a, b, *, c=2: 0, "f > b: is newly required"),
        (lambda a, b=1, *, c=2, d: 0, "f > d: is newly required"),
    ],
)
def test_a_signature(now, words):
    assert_verdict(describe("f", lambda a, b=1, *, c=2: 0), describe("f", now), words)


def route(status=Literal["ok", "arrived"], time=float, base=object):
    fields = {"__annotations__": {"status": status, "time": time}}
    return describe("Route", dataclass(type("Route", (base,), fields)))


@pytest.mark.parametrize(
    ("now", "words"),
    [
        (route(Literal["ok", "arrived", "late"], base=KeyError), None),
        (route(Literal["ok"], base=KeyError), "Route > status: values lost [\"'arrived'\"]"),
        (route(time=float | None, base=KeyError), "Route > time: gives gained ['None']"),
        (route(base=LookupError), "Route: bases lost ['KeyError']"),
    ],
)
def test_a_class_that_programs_read(now, words):
    assert_verdict(route(base=KeyError), now, words)


def command(kind=Literal["car", "van"], default="car", flags=("--type", "-t"), **more):
    more = {"envvar": "TYPE"} | more
    app = typer.Typer(add_completion=False)

    @app.command()
    def plan(file: str, vehicle: Annotated[kind, typer.Option(*flags, **more)] = default):
        pass

    return describe_command("plan", typer.main.get_command(app))


@pytest.mark.parametrize(
    ("now", "words"),
    [
        (command(Literal["car", "van", "bus"], flags=("--type", "-t", "--kind")), None),
        (command(Literal["car", "bus"]), "plan > --type: accepts lost [\"'van'\"]"),
        (command(flags=("--type",)), "plan > -t: is gone"),
        (command(default="van"), "plan > --type: default was 'car', and is 'van'"),
        (command(default=...), "plan > --type: is newly required"),
        (command(envvar="KIND"), "plan > --type: variables lost ['TYPE']"),
    ],
)
def test_an_option(now, words):
    assert_verdict(command(), now, words)


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ({"min": 0}, None),
        ({}, None),
        ({"min": 2}, "plan > -t: minimum was 1, and is 2"),
        ({"min": 1, "max": 9}, "plan > -t: maximum was None, and is 9"),
    ],
)
def test_the_range_of_an_option(bounds, words):
    assert_verdict(command(int, 5, min=1), command(int, 5, **bounds), words)


def topic(action, *fields, address="a/{id}"):
    (payload,), schemas = msgspec.json.schema_components(
        [msgspec.defstruct("Message", fields, kw_only=True)], ref_template="#/schemas/{name}"
    )
    messages = {"json": {"contentType": "application/json", "payload": payload}}
    operation = {"action": action, "channel": {"address": address, "messages": messages}}
    return describe_topics({"operations": {"only": operation}, "schemas": schemas})


class Trailer(msgspec.Struct):
    length_m: float


@pytest.mark.parametrize(
    ("action", "fields", "words"),
    [
        ("receive", [("x", int | str), ("trailer", Trailer | None, None)], None),
        ("receive", [("x", int), ("y", int)], "to a/+ > y: is newly required"),
        ("receive", [("x", str)], "to a/+ > x: accepts lost ['integer']"),
        ("send", [("x", int), ("y", int)], None),
        ("send", [("y", int)], "from a/+ > x: is gone"),
        ("send", [("x", int | None)], "from a/+ > x: gives gained ['null']"),
        ("send", [("x", int, 0)], "from a/+ > x: always was True, and is gone"),
    ],
)
def test_a_message(action, fields, words):
    assert_verdict(topic(action, ("x", int)), topic(action, *fields), words)


def test_a_topic_may_be_added_but_not_moved():
    before, other = topic("receive", ("x", int)), topic("receive", ("x", int), address="b/{id}")
    assert breaks(before, before | other) == []
    assert breaks(before, other) == ["to a/+: is gone"]


def metric(kind, *samples):
    lines = [f"# TYPE replanner_x {kind}", *(f"replanner_x{{{each}}} 0" for each in samples)]
    return describe_metrics("\n".join(lines))


@pytest.mark.parametrize(
    ("now", "words"),
    [
        (metric("gauge", 'kind="a"', 'kind="b"'), None),
        (metric("gauge", 'kind="b"'), "replanner_x > kind: values lost ['a']"),
        (metric("gauge", 'sort="a"'), "replanner_x: labels lost ['kind']"),
        (metric("untyped", 'kind="a"'), "replanner_x: type was 'gauge', and is 'unknown'"),
    ],
)
def test_a_metric(now, words):
    assert_verdict(metric("gauge", 'kind="a"'), now, words)


@pytest.mark.parametrize(
    ("now", "words"),
    [
        ({"rows": [{"km": 2.5, "new": 1}]}, None),
        ({"rows": [{"length": 1}]}, "out > rows > [] > km: is gone"),
        ({"rows": [{"km": "1"}]}, "out > rows > [] > km: gives gained ['string']"),
    ],
)
def test_json_output(now, words):
    assert_verdict(describe_json("out", {"rows": [{"km": 1}]}), describe_json("out", now), words)


@pytest.mark.parametrize("record", sorted(path.stem for path in RECORD.glob("*.json")))
def test_a_loss_from_a_real_record_fails_by_name(record):
    now = released(record)
    assert_compatible(record, now)
    name, _ = now.popitem()
    with pytest.raises(AssertionError) as failure:
        assert_compatible(record, now)
    assert f"{name}: is gone" in str(failure.value)


def test_a_field_that_could_be_anything_may_get_a_type_but_not_the_reverse():
    anything, typed = {"x": {"gives": ["anything"]}}, {"x": {"gives": ["object"]}}
    assert breaks(anything, typed) == []
    assert breaks(typed, anything) == ["x: gives gained ['anything']"]
