"""A comparison as a picture: a panel a measure, a row a method and share."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from replanner_sim.sumo.summary import MEASURES, METHODS, Summary

_PALETTE = "#777777", "#e69f00", "#d55e00", "#56b4e9", "#0072b2", "#cc79a7", "#009e73"
_COLOURS = dict(zip(METHODS, _PALETTE, strict=True))


def plot(summary: Summary, path: Path) -> None:
    figure = Figure(figsize=(14, 1.3 + 0.32 * len(summary)), layout="constrained")
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    for panel, (measure, title) in zip(panels, MEASURES.items(), strict=True):
        for row, (case, spreads) in enumerate(summary.items()):
            if measure in spreads:
                mean, deviation, _ = spreads[measure]
                panel.errorbar(mean, row, xerr=deviation, fmt="o", color=_COLOURS[case.method])
        panel.set_title(title, fontsize=10)
        panel.grid(alpha=0.3)
        panel.spines[["top", "right"]].set_visible(False)
    labels = [f"{method}, {share:.0%}" if share else method for method, share in summary]
    panels[0].set_yticks(range(len(summary)), labels)
    panels[0].invert_yaxis()
    figure.supxlabel("Mean and standard deviation over seeds", fontsize=9)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "replanner"}):
        figure.savefig(path, metadata={"Date": None})
