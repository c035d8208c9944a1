import pytest

from replanner.errors import InputError
from replanner.formats.speeds import parse_speeds


@pytest.mark.parametrize(
    "text",
    [
        "1,2,30.5\n2,3,0\n",
        "1,2,30.5,8.4\n2,3,0,,closed; see notice, page 2\n",
        "1;2;30,5\n2;3;0\n",
        "1\t2\t30,5\n\n2\t3\t0",
        "1, 2, 30.5\n2, 3, 0\n",
        "1.0,2.0,30.5\n2.0,3.0,0.0\n",
        "Morning peak\nFrom;To;Speed (km/h)\n1;2;30,5\n2;3;0\n",
        "speed,to,from\n30.5,2,1\n0,3,2\n",
        "from_osm_id,to_osm_id,edge_speed_in_km_h\n1,2,30.5\n2,3,0\n",
    ],
)
def test_speeds_are_the_same_however_they_are_written(text):
    rows = parse_speeds(text, "speeds.csv")
    assert (rows.from_ids, rows.to_ids, rows.speed_kmh.tolist()) == ([1, 2], [2, 3], [30.5, 0])
    assert rows.errors == []


def test_text_ids_stay_text():
    rows = parse_speeds("depot,007,20\n12,gate,5", "speeds.csv")
    assert (rows.from_ids, rows.to_ids) == (["depot", 12], ["007", "gate"])


def test_bad_lines_are_reported_and_good_ones_count():
    rows = parse_speeds("1,2,fast\n2,3,40\n3,4\n4,5,-1\n,6,9\n6,7,inf\n7,8,\n8,9,50", "s.csv")
    assert (rows.lines, rows.from_ids, rows.speed_kmh.tolist()) == ([2, 8], [2, 8], [40, 50])
    assert [str(error) for error in rows.errors] == [
        "s.csv line 1: speed_kmh 'fast' is not a number",
        "s.csv line 3: expected from,to,km/h but found '3,4'",
        "s.csv line 4: speed -1 is negative: 0 closes a road",
        "s.csv line 5: expected from,to,km/h but found ',6,9'",
        "s.csv line 6: speed_kmh 'inf' is not a number",
        "s.csv line 7: speed_kmh is missing",
    ]


def test_another_unit_is_not_taken_for_km_h():
    with pytest.raises(InputError, match="line 1: there is no column speed_kmh"):
        parse_speeds("from,to,speed_mph\n1,2,30", "s.csv")


def test_prose_is_an_error_but_an_empty_file_is_not():
    assert len(parse_speeds("hello", "s.csv").errors) == 1
    empty = parse_speeds("\n", "s.csv")
    assert (empty.lines, empty.errors) == ([], [])
