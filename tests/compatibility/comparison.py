"""Whether a public surface still serves a program that was written against an earlier one.

A surface maps the name of each part to its traits. A name is a path, such as
`replanner serve > --min-gain`, and a part belongs to the one before its last ` > `.
"""

import json
from pathlib import Path

RECORD = Path(__file__).parents[1] / "fixtures" / "surface-3450df1"

MAY_GROW = {"accepts", "values", "variables", "bases", "labels", "encodings"}
"""Lists that must keep every item."""
MAY_SHRINK = {"gives"}
"""Lists that may gain no item: a reader is not ready for a new type, such as null."""
FLOORS = {"minimum", "exclusiveMinimum", "minItems", "minLength"}
CEILINGS = {"maximum", "exclusiveMaximum", "maxItems", "maxLength"}


def released(name):
    return json.loads((RECORD / f"{name}.json").read_text("utf-8"))


def breaks(before, now):
    """One sentence for each change that an existing program could trip over."""
    found = []
    for name, traits in before.items():
        if name in now:
            found += [f"{name}: {fault}" for fault in _faults(traits, now[name])]
        elif _owner(name) in now or _owner(name) not in before:
            found.append(f"{name}: is gone")
    for name, traits in now.items():
        is_demanded = traits.get("required") and not before.get(name, {}).get("required")
        if is_demanded and _owner(name) in before:
            found.append(f"{name}: is newly required")
    return found


def assert_compatible(record, now):
    found = breaks(released(record), now)
    assert not found, "\n".join(["Programs written for release 3450df1 would break:", *found])


def _owner(name):
    return name.rpartition(" > ")[0]


def _faults(before, now):
    for trait, was in before.items():
        if trait in MAY_GROW:
            if lost := [item for item in was if item not in now.get(trait, [])]:
                yield f"{trait} lost {lost}"
        elif trait in MAY_SHRINK:
            gained = [item for item in now.get(trait, ["anything"]) if item not in was]
            if gained and "anything" not in was:
                yield f"{trait} gained {gained}"
        elif trait not in {"required", *FLOORS, *CEILINGS} and not _has(now, trait, was):
            yield f"{trait} was {was!r}, and is {repr(now[trait]) if trait in now else 'gone'}"
    for trait in sorted(now.keys() & (FLOORS | CEILINGS)):
        was, sign = before.get(trait), 1 if trait in FLOORS else -1
        if was is None or sign * now[trait] > sign * was:
            yield f"{trait} was {was}, and is {now[trait]}"


def _has(traits, trait, value):
    """To Python, 0 equals False."""
    return (
        trait in traits
        and traits[trait] == value
        and isinstance(traits[trait], bool) == isinstance(value, bool)
    )
