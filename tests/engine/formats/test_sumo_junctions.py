"""What junctions cost in a SUMO network."""

import numpy as np
import pytest

from replanner import Edge, Planner, Settings, Turn, Update, load_map
from replanner.formats.maps.sumo_junctions import GIVING_WAY_S, STOPPING_S, signal_wait_s


def edge(name, length_m=100):
    ends = 'function="internal"' if name[0] == ":" else f'from="{name[0]}" to="{name[1]}"'
    lane = f'<lane id="{name}_0" index="0" speed="10" length="{length_m}"/>'
    return f'<edge id="{name}" {ends}>{lane}</edge>'


def connection(before, after, state="M", more=""):
    lanes = 'fromLane="0" toLane="0" dir="s"'
    return f'<connection from="{before}" to="{after}" {lanes} state="{state}" {more}/>'


NET = "".join(
    [
        '<net version="1.20">',
        *(edge(":b_0", 20), edge(":b_1", 10), edge(":b_2", 30)),
        *map(edge, ["ab", "ba", "bc", "bd", "de", "az"]),
        edge("ya", 5000),
        edge("xy", 5000),
        '<tlLogic id="b" type="static" programID="0" offset="0">',
        '<phase duration="10" state="rr"/><phase duration="20" state="Gr"/>',
        '<phase duration="20" state="GG"/><phase duration="10" state="rr"/></tlLogic>',
        *(
            f'<junction id="{name}" type="priority" x="0" y="0" incLanes=""/>'
            for name in "abcdexyz"
        ),
        connection("ab", "bc", "O", 'via=":b_0_0" tl="b" linkIndex="0"'),
        connection("ab", "bd", "o", 'via=":b_1_0" tl="b" linkIndex="1"'),
        connection(":b_0", "bc"),
        connection(":b_1", "bd", "m", 'via=":b_2_0"'),
        connection(":b_2", "bd"),
        connection("bd", "de", "m"),
        connection("ba", "az"),
        connection("xy", "ya"),
        connection("ya", "az"),
        "</net>",
    ]
)
STRAIGHT_S, LEFT_S = (red_s / 60 * (red_s / 2 + STOPPING_S) for red_s in (20, 40))


@pytest.fixture
def net(tmp_path):
    (tmp_path / "a.net.xml").write_text(NET)
    return tmp_path / "a.net.xml"


def route(planner, goal):
    planner.request("v", Edge("ab"), Edge(goal))
    return planner.settle()[-1]


@pytest.mark.parametrize(
    ("goal", "limits_s", "junctions_s"),
    [("bc", 20, STRAIGHT_S + 2), ("de", 30, LEFT_S + 1 + 3 + GIVING_WAY_S)],
)
def test_a_turn_costs_its_wait_and_its_internal_lanes(net, goal, limits_s, junctions_s):
    assert route(Planner(load_map(net, driving="limits")), goal).travel_time_s == limits_s
    time_s = route(Planner(load_map(net)), goal).travel_time_s
    assert time_s == pytest.approx(limits_s + junctions_s, abs=0.002)


def test_a_reported_time_takes_the_place_of_the_wait(net):
    planner = Planner(load_map(net))
    planner.traffic("city", [Update(Edge("ab"), travel_time_s=50)])
    assert route(planner, "bc").travel_time_s == 50 + 2 + 10


@pytest.mark.parametrize(
    ("length_m", "turning", "others", "delay_s", "least_s", "most_s"),
    [
        (100, 0, 0, 50, 50, 50),
        (100, 20, 20, 50, 5, 5),
        (100, 20, 20, 400, 238, 238),
        (50, 20, 20, 50, 50, 50),
        (100, 1, 39, 50, 170, 200),
        (100, 1, 39, 400, 700, 700),
    ],
    ids=["no fleet", "major", "major, standing", "major, short", "minor", "minor, standing"],
)
def test_guidance_weighs_the_delay_of_a_turn_but_tells_it_whole(
    net, length_m, turning, others, delay_s, least_s, most_s
):
    net.write_text(NET.replace(edge("ab"), edge("ab", length_m)))
    planner = Planner(load_map(net), Settings(guidance=True))
    for i, goal in enumerate(["bc"] * turning + ["bd"] * others):
        planner.request(f"v{i}", Edge("ab"), Edge(goal))
    free_s = route(planner, "bc").travel_time_s
    planner.forget("v")
    planner.request("clock", Edge("xy"), Edge("az"))
    planner.settle()
    planner.position("clock", Edge("ya"))  # Its driving lets the forecast's time pass.
    planner.traffic("city", [Update(Turn(Edge("ab"), Edge("bc")), delay_s=delay_s)])
    planner.settle()
    assert least_s <= planner._fleet.live.delay_ms.max() / 1000 <= most_s
    assert route(planner, "bc").travel_time_s == pytest.approx(free_s + delay_s)


def test_nobody_turns_round_without_a_connection(net):
    assert route(Planner(load_map(net)), "az").status == "no_route"


@pytest.mark.parametrize("seed", range(5))
def test_a_signal_costs_what_vehicles_wait_that_come_all_through_its_cycle(seed):
    rng = np.random.default_rng(seed)
    phases = [(str(letter), int(rng.integers(1, 40))) for letter in rng.permutation([*"GGrryu"])]
    tenths = "".join(letter * 10 * seconds for letter, seconds in phases)
    waits_s = np.array([(2 * tenths).index("G", at) - at for at in range(len(tenths))]) / 10
    expected_s = np.mean(waits_s + STOPPING_S * (waits_s > 0))
    assert signal_wait_s(phases) == pytest.approx(expected_s, abs=0.06)
