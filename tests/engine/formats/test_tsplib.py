import numpy as np
import pytest

from replanner import InputError
from replanner.formats.tsplib import parse_tsplib

MATRIX = [[0, 1, 2, 3], [1, 0, 4, 5], [2, 4, 0, 6], [3, 5, 6, 0]]
LAYOUTS = {
    "FULL_MATRIX": "9 1 2 3 1 9 4 5\n2 4 9 6 3 5 6 9",
    "UPPER_ROW": "1 2 3\n4 5\n6",
    "LOWER_ROW": "1 2 4 3 5 6",
    "UPPER_DIAG_ROW": "0 1 2 3 0 4 5 0 6 0",
    "LOWER_DIAG_ROW": "0 1 0 2 4 0 3 5 6 0",
    "UPPER_COL": "1 2 4 3 5 6",
    "LOWER_COL": "1 2 3 4 5 6",
    "UPPER_DIAG_COL": "0 1 0 2 4 0 3 5 6 0",
    "LOWER_DIAG_COL": "0 1 2 3 0 4 5 0 6 0",
}


def explicit(layout, weights, count=4, kind="TSP"):
    header = f"TYPE: {kind}\nDIMENSION : {count}\nEDGE_WEIGHT_TYPE: EXPLICIT\n"
    return f"{header}EDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n{weights}\nEOF\n"


def placed(metric, cities, count=2):
    return f"DIMENSION: {count}\nEDGE_WEIGHT_TYPE: {metric}\nNODE_COORD_SECTION\n{cities}"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_explicit_layout(layout):
    cities, cost = parse_tsplib(explicit(layout, LAYOUTS[layout]), "t")
    assert (cities, cost.tolist()) == ([1, 2, 3, 4], MATRIX)


def test_an_asymmetric_matrix_is_read_by_rows():
    cost = parse_tsplib(explicit("FULL_MATRIX", "0 1\n2 0", 2, "ATSP"), "t").cost
    assert cost.tolist() == [[0, 1], [2, 0]]


@pytest.mark.parametrize(
    ("metric", "place", "distance"),
    [
        ("EUC_2D", "1.5 2", 3),
        ("EUC_2D", "1 1", 1),
        ("CEIL_2D", "1 1", 2),
        ("ATT", "1e1 0", 4),
        ("GEO", "0 -1.30", 167),
    ],
)
def test_distances_are_rounded_as_the_format_says(metric, place, distance):
    cities, cost = parse_tsplib(placed(metric, f"7 0 0\n0 {place}"), "t")
    assert cities == [7, 0]
    assert np.array_equal(cost, [[0, distance], [distance, 0]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (explicit("UPPER_ROW", "1 2 3"), "has 3 weights, and UPPER_ROW of 4 cities has 6"),
        (explicit("UPPER_ROW", "1 2 3\n4 x 6"), "t line 7: 'x' is not a number"),
        (explicit("UPPER_ROW", "1 2 3 4 5 6.5"), "t line 6: weights must be whole"),
        (explicit("SPIRAL", "1"), "EDGE_WEIGHT_FORMAT is SPIRAL"),
        (explicit("UPPER_ROW", "1", kind="CVRP"), "TYPE is CVRP"),
        (placed("EUC_3D", "1 0 0 0"), "EDGE_WEIGHT_TYPE is EUC_3D"),
        (placed("EUC_2D", "1 0 0\n1 2 2"), "t line 5: city 1 is listed twice"),
        (placed("EUC_2D", "1 0 0\n2 nan 2"), "t line 5: 'nan' is not a number"),
        (placed("EUC_2D", "1 0 0\n2 1e30 2"), "a distance is beyond"),
        (placed("EUC_2D", "1 0 0"), "has 1 cities, and DIMENSION says 2"),
        (placed("EUC_2D", "1 0 0", 10**6), "DIMENSION must be from 1 to 6000"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, words):
    with pytest.raises(InputError, match=words):
        parse_tsplib(text, "t")
