"""The names of the heuristics that the settings can choose for AD*."""

from typing import Literal

HeuristicName = Literal["hierarchy", "line", "none"]
