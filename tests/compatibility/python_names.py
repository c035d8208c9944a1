"""The surface of the two Python packages that docs/library.md and docs/client.md describe."""

import collections.abc
import dataclasses
import inspect
import types
import typing
from enum import Enum

import msgspec
from numpy.typing import ArrayLike

import replanner
import replanner_daemon.client

PACKAGES = (replanner, replanner_daemon.client)

OPAQUE = {"Network", "CarParks"}
ONLY_READ = {
    *("Route", "Eta", "Leg", "Parked", "Notice", "LimitUse", "Step", "TrafficResult"),
    *("Trip", "Feed", "InputError", "MapError", "RefusedError"),
}
"""A program is given these, so their constructors are private."""
_PROTOCOLS = ("__aenter__", "__aexit__", "__aiter__")


def describe_packages():
    surface = {}
    for package in PACKAGES:
        for name in package.__all__:
            surface |= describe(f"{package.__name__}.{name}", getattr(package, name))
    return surface


def describe(name, thing):
    """Every member with no leading underscore. The record keeps only the documented ones."""
    if not inspect.isclass(thing):
        return _function(name, thing) if callable(thing) else {name: {}}
    bases = [base.__name__ for base in thing.__mro__[1:-1] if _is_public(base)]
    surface = {name: {"bases": bases} if bases else {}}
    if thing.__name__ in OPAQUE:
        return surface
    is_read = thing.__name__ in ONLY_READ
    if not is_read and not issubclass(thing, Enum):
        surface |= _function(f"{name}()", thing)
    for member in dir(thing):
        if not member.startswith("_") or member in _PROTOCOLS:
            value = inspect.getattr_static(thing, member)
            if inspect.isfunction(value):
                surface |= _function(f"{name} > {member}", value, is_method=True)
            else:
                surface[f"{name} > {member}"] = {"is": "attribute"}
    for field, annotation in _fields(thing).items():
        traits = {"is": "attribute"}
        if is_read:
            kinds = accepted(annotation)
            values = [kind for kind in kinds if kind.startswith("'")]
            traits["gives"] = sorted({"str" if kind in values else kind for kind in kinds})
            traits |= {"values": values} if values else {}
        surface[f"{name} > {field}"] = traits
    return surface


def _fields(cls):
    if dataclasses.is_dataclass(cls) or issubclass(cls, msgspec.Struct | tuple):
        return typing.get_type_hints(cls)
    return {}


def _function(name, function, is_method=False):
    is_async = inspect.iscoroutinefunction(function)
    surface = {name: {"is": "coroutine" if is_async else "callable"}}
    parameters = list(inspect.signature(function).parameters.values())[is_method:]
    if name.rpartition(" > ")[2] in _PROTOCOLS:
        return surface
    for index, each in enumerate(parameters, 1):
        traits = {"accepts": accepted(each.annotation)}
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            traits["position"] = index
        if each.kind in (each.KEYWORD_ONLY, each.POSITIONAL_OR_KEYWORD):
            traits["by_keyword"] = True
        if each.default is not each.empty:
            traits["default"] = _default(function, each)
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            traits["required"] = True
        surface[f"{name} > {each.name}"] = traits
    return surface


def _default(function, parameter):
    value = parameter.default
    if repr(value) == "<factory>":
        of = dataclasses.fields if dataclasses.is_dataclass(function) else msgspec.structs.fields
        value = next(f for f in of(function) if f.name == parameter.name).default_factory()
    if isinstance(value, Enum):
        return value.value
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return list(value)
    if callable(value):
        return "<a function>"
    # Its own defaults are pinned where the class is, and it may gain fields.
    return f"<{type(value).__name__}()>" if value == type(value)() else repr(value)


def accepted(annotation):
    """The alternatives of a type, by their outermost names. Literal values are in quotes."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return accepted(parts[0])
    if origin in (typing.Union, types.UnionType):
        if annotation == ArrayLike | None:  # What it spells out differs between NumPy's releases.
            return ["ArrayLike", "None"]
        return sorted({name for part in parts for name in accepted(part)})
    if origin is typing.Literal:
        return sorted(map(repr, parts))
    kind = origin or annotation
    if kind is types.NoneType:
        return ["None"]
    if not inspect.isclass(kind) or kind is inspect.Parameter.empty:
        return []
    if issubclass(kind, Enum):
        return sorted(repr(member.value) for member in kind)
    for family in (collections.abc.Mapping, collections.abc.Sequence):
        if issubclass(kind, family) and kind not in (str, bytes) and not _is_exported(kind):
            return [family.__name__]
    is_foreign = not kind.__module__.startswith("replanner")
    return [kind.__name__] if is_foreign or _is_exported(kind) else []


def _is_exported(cls):
    return any(
        cls.__name__ in package.__all__ and getattr(package, cls.__name__) is cls
        for package in PACKAGES
    )


def _is_public(cls):
    return cls.__module__ == "builtins" or _is_exported(cls)
