"""The surface of a running daemon: topics and messages from AsyncAPI, and metrics from a scrape."""

import re

from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility.comparison import CEILINGS, FLOORS


def describe_topics(document):
    """A field goes by its path from the topic, since the names of schemas are not on the wire."""
    surface = {}
    for operation in document["operations"].values():
        channel = _resolved(document, operation["channel"])
        is_input = operation["action"] == "receive"
        topic = re.sub(r"\{\w+\}", "+", channel["address"])
        name = f"{'to' if is_input else 'from'} {topic}"
        messages = [_resolved(document, message) for message in channel["messages"].values()]
        surface |= _field(document, name, messages[0]["payload"], is_input)
        surface[name]["encodings"] = [message["contentType"] for message in messages]
        binding = operation.get("bindings", {}).get("mqtt", {})
        surface[name] |= {key: binding[key] for key in ("qos", "retain") if key in binding}
    return surface


def _resolved(document, part):
    if "$ref" not in part:
        return part
    target = document
    for key in part["$ref"].split("/")[1:]:
        target = target[key]
    return target


def _alternatives(document, schema):
    schema = _resolved(document, schema)
    if "anyOf" not in schema:
        return [schema]
    return [each for part in schema["anyOf"] for each in _alternatives(document, part)]


def _field(document, name, schema, is_input):
    traits, kinds, values = {}, set(), []
    surface = {name: traits}
    for each in _alternatives(document, schema):
        if "enum" not in each:
            kinds.add(each.get("type", "anything"))
        elif not is_input:
            kinds.add("string")
        values += each.get("enum", [])
        if is_input:
            traits |= {bound: each[bound] for bound in sorted(each.keys() & (FLOORS | CEILINGS))}
        for key, part in _parts(each):
            surface |= _field(document, f"{name} > {key}", part, is_input)
            if key in each.get("required", []):
                surface[f"{name} > {key}"]["required" if is_input else "always"] = True
    traits["accepts" if is_input else "gives"] = sorted(kinds)
    if values:
        traits["values"] = sorted(values)
    if is_input and "default" in schema:
        traits["default"] = schema["default"]
    return surface


def _parts(schema):
    yield from schema.get("properties", {}).items()
    if isinstance(items := schema.get("items"), dict):
        yield "[]", items
    elif items:
        yield from ((f"[{index}]", item) for index, item in enumerate(items))
    if isinstance(others := schema.get("additionalProperties"), dict):
        yield "*", others


def describe_metrics(text):
    """A histogram's buckets are the values of its label `le`."""
    surface = {}
    for family in text_string_to_metric_families(text):
        if family.name.startswith("replanner_") and not family.name.endswith("_created"):
            for sample in family.samples:
                surface[sample.name] = {"type": family.type, "labels": sorted(sample.labels)}
                for label, value in sample.labels.items():
                    part = surface.setdefault(f"{sample.name} > {label}", {"values": []})
                    part["values"].append(value)
    return surface
