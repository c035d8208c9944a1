"""Criteria and road levels from the spare columns of a table.

A header is a name with an optional kind: `risk`, `safety:product` or `width:min`.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from replanner.errors import InputError
from replanner.roads.roadmap import Combine
from replanner.text import Column, Table
from replanner.units import Floats

LEVEL = "level"
MOST_LEVELS = 16
BUILT_IN = ("travel_time_s", "distance_m", "level_cost")

_KINDS = {"additive": "sum", "multiplicative": "product", "bottleneck": "min"}


class Columns(NamedTuple):
    """By row, with NaN for an empty cell."""

    criteria: dict[str, tuple[Combine, Floats]]
    level: Floats | None
    unusable: list[InputError]
    """Why each other column that holds numbers is no criterion."""


def spare_columns(table: Table) -> Columns:
    """The columns that the table was not asked for. One that states its kind must be usable."""
    found, level, unusable = {}, None, []
    for at, header in enumerate(table.header):
        if at in table.positions.values() or not header:
            continue
        words, _, stated = (part.strip().casefold() for part in header.partition(":"))
        name, stated = re.sub(r"\W+", "_", words).strip("_"), _KINDS.get(stated, stated)
        if stated not in tuple(Combine):
            name, stated = re.sub(r"\W+", "_", header.casefold()).strip("_"), ""
        kind = Combine(stated or ("min" if name == "lanes" else "sum"))
        wider = replace(
            table,
            columns=[*table.columns, Column(header, numeric=True)],
            positions=table.positions | {header: at},
        )
        try:
            if not name or name in BUILT_IN or name in found:
                raise InputError("bad_table", f"{table.name}: column {header!r} needs another name")
            values, problems = wider.numbers_and_problems(header, np.nan)
            if np.isnan(values).all() and not stated:  # Text, such as the name of a street.
                continue
            if problems:
                raise problems[min(problems)]
            wrong = (
                _wrong_levels(values)
                if name == LEVEL
                else ~(kind.allows(values) | np.isnan(values))
            )
            if wrong.any():
                row = int(wrong.argmax())
                rule = f"a whole number from 1 to {MOST_LEVELS}" if name == LEVEL else kind.range
                raise wider.error(row, f"{header} is {values[row]:g}: it must be {rule}")
        except InputError as error:
            if stated:
                raise
            unusable.append(error)
            continue
        if name == LEVEL:
            level = values
        else:
            found[name] = (kind, values)
    return Columns(found, level, unusable)


def _wrong_levels(values: Floats) -> np.ndarray:
    return ~(np.isin(values, np.arange(1, MOST_LEVELS + 1)) | np.isnan(values))
