"""A small SUMO scenario, generated: a main road with a signal, a bypass, and a short bus lane.

                    north
                 /         \\
    in -- fork -- signal -- join -- out
                 \\_________/
                   bus lane
"""

import subprocess
from pathlib import Path

from tests.needs import missing

MAIN, BYPASS = ("main/1", "main+2"), ("bypass#1", "bypass#2")

_NODES = {"in": (-300, 0), "fork": (0, 0), "north": (250, 260), "join": (500, 0), "out": (800, 0)}
_EDGES = [
    ("in", "in", "fork", 'numLanes="2"'),
    (MAIN[0], "fork", "signal", ""),
    (MAIN[1], "signal", "join", ""),
    (BYPASS[0], "fork", "north", ""),
    (BYPASS[1], "north", "join", ""),
    ("busway", "fork", "join", 'allow="bus" speed="30" shape="0,0 250,-40 500,0"'),
    ("out", "join", "out", 'numLanes="3"'),
]
_ADDITIONAL = f"""<additional>
    <vType id="bus" vClass="bus"/> <vType id="taxi" vClass="taxi"/>
    <vType id="police" vClass="ignoring"/> <vType id="bicycle" vClass="bicycle"/>
    <route id="main" edges="in {" ".join(MAIN)} out"/>
    <route id="bypass" edges="in {" ".join(BYPASS)} out"/>
    <busStop id="halt" lane="{BYPASS[1]}_0" startPos="50" endPos="80"/>
    <inductionLoop id="loop" lane="in_0" pos="10" period="60" file="loop.xml"/>
    <tlLogic id="signal" type="static" programID="short" offset="0">
        <phase duration="{{green_s}}" state="G"/> <phase duration="3" state="y"/>
        <phase duration="{{red_s}}" state="r"/>
    </tlLogic>
</additional>"""
_CONFIG = """<configuration>
    <net-file value="{net}"/> <route-files value="town.rou.xml"/>
    <additional-files value="town.add.xml"/>
    <tripinfo-output value="trips.xml"/> <summary-output value="summary.xml"/>
    <log value="log.txt"/> <verbose value="true"/> {more}
</configuration>"""


def build_network(folder):
    try:
        import libsumo  # noqa: F401
        from sumo import SUMO_HOME
    except ImportError:
        missing("SUMO is not installed: pip install '.[sumo]'")
    nodes = [f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in _NODES.items()]
    nodes.append('<node id="signal" x="250" y="0" type="traffic_light"/>')
    edges = [f'<edge id="{name}" from="{a}" to="{b}" {more}/>' for name, a, b, more in _EDGES]
    (folder / "nodes.xml").write_text(f"<nodes>{''.join(nodes)}</nodes>")
    (folder / "edges.xml").write_text(f"<edges>{''.join(edges)}</edges>")
    program = Path(SUMO_HOME) / "bin" / "netconvert"
    arguments = ["-n", "nodes.xml", "-e", "edges.xml", "-o", "town.net.xml"]
    subprocess.run([program, *arguments], cwd=folder, check=True, capture_output=True)
    return folder / "town.net.xml"


def write_scenario(folder, net, demand, green_s=10, red_s=37, more=""):
    """Returns the configuration, which names outputs of its own."""
    folder.mkdir(exist_ok=True)
    (folder / "town.rou.xml").write_text(f"<routes>{demand}</routes>", encoding="utf-8")
    (folder / "town.add.xml").write_text(_ADDITIONAL.format(green_s=green_s, red_s=red_s))
    (folder / "town.sumocfg").write_text(_CONFIG.format(net=net, more=more))
    return folder / "town.sumocfg"


def flow(name="car", route="main", end_s=300, period_s=4):
    return (
        f'<flow id="{name}" route="{route}" begin="0" end="{end_s}" period="{period_s}" '
        'departLane="best" departSpeed="max"/>'
    )
