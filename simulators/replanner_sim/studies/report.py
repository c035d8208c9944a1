"""The findings of any study as a CSV of its measurements, tables of their means, and a plot."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

Row = dict[str, Any]

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^v<>"


@dataclass(frozen=True)
class Chart:
    """Bars of `y` for each `x`, or with `series` a line for each value of that column."""

    title: str
    rows: list[Row]
    x: str
    y: str
    series: str | None = None
    log: bool = False
    """For bars."""


@dataclass(frozen=True)
class Findings:
    notes: list[str]
    samples: list[Row]
    """One for each measurement. Its `sample` tells it from the others of its kind."""
    tables: dict[str, list[Row]]
    charts: list[Chart]


def where(rows: Iterable[Row], **values: object) -> list[Row]:
    return [row for row in rows if all(row.get(name) == value for name, value in values.items())]


def means(samples: Iterable[Row], keys: list[str], figures: list[str]) -> list[Row]:
    """A row for each combination of the keys, with the mean of each figure that it has."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for sample in samples:
        groups.setdefault(tuple(sample[key] for key in keys), []).append(sample)
    rows = []
    for values, group in groups.items():
        row: Row = dict(zip(keys, values, strict=True))
        for figure in figures:
            if found := [sample[figure] for sample in group if figure in sample]:
                row[figure] = fmean(found)
        rows.append(row)
    return rows


def write_csv(findings: Findings, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, _columns(findings.samples))
        writer.writeheader()
        writer.writerows(findings.samples)


def as_markdown(findings: Findings, heading: str) -> str:
    parts = [f"# {heading}", "\n".join(findings.notes)]
    for title, rows in findings.tables.items():
        parts += [f"## {title}", _table(rows)]
    return "\n\n".join(parts) + "\n"


def plot(findings: Findings, path: Path) -> None:
    from matplotlib.figure import Figure

    across = min(len(findings.charts), 2)
    down = -(-len(findings.charts) // across)
    figure = Figure(figsize=(5.5 * across, 3.4 * down), layout="constrained")
    for place, chart in enumerate(findings.charts, 1):
        axes = figure.add_subplot(down, across, place)
        axes.set_title(chart.title, loc="left", fontsize=10)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        (_lines if chart.series else _bars)(axes, chart)
    figure.savefig(path, dpi=90)


def _bars(axes: Any, chart: Chart) -> None:
    rows = chart.rows[::-1]
    names, values = [str(row[chart.x]) for row in rows], [row[chart.y] for row in rows]
    bars = axes.barh(names, values, color=_COLOURS[0], height=0.6, log=chart.log)
    axes.bar_label(bars, [_cell(value) for value in values], padding=3, fontsize=8)
    axes.margins(x=0.15)
    axes.set_xlabel(_label(chart.y))


def _lines(axes: Any, chart: Chart) -> None:
    assert chart.series is not None
    for i, name in enumerate(dict.fromkeys(row[chart.series] for row in chart.rows)):
        rows = where(chart.rows, **{chart.series: name})
        style = {"color": _COLOURS[i % len(_COLOURS)], "marker": _MARKERS[i % len(_MARKERS)]}
        points = [row[chart.x] for row in rows], [row[chart.y] for row in rows]
        axes.plot(*points, label=name, markersize=4, **style)
    axes.set(xlabel=_label(chart.x), ylabel=_label(chart.y))
    axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _table(rows: list[Row]) -> str:
    columns = _columns(rows)
    lines = [[_label(name) for name in columns]]
    lines += [[_cell(row.get(name, "")) for name in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def _columns(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _label(column: str) -> str:
    return column.replace("_percent", " %").replace("_", " ")


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 4):.3g}"
