"""A small map in each format."""

from tests.osm_maps import OsmMap

DIMACS = "c Straße\np sp 3 4\na 1 2 800\na 1 2 500\nc between\na 2 3 0\na 3 1 70\n"
COORDINATES = "p aux sp co 3\nv 1 8000000 47000000\nv 3 8000000 47002000\nv 2 8000000 47001000\n"
EDGES = "from,to,travel_time_s,distance_m,risk\ndepot,Bärn,12.5,100,3\nBärn,7,0,40.5,1\n"
NODES = "id,lat,lon\ndepot,47.5,8.25\nBärn,47.501,8.25\n7,47.502,8.25\nspare,1,1\n"

OSM = (
    OsmMap({1: (0, 0), 2: (100, 0), 3: (200, 0), 4: (100, 100), 5: (200, 100)})
    .way(1, [1, 2], "maxspeed=30 mph, maxheight=13'8\", name=High Street")
    .way(2, [2, 3], "access=destination")
    .way(3, [2, 4], "oneway=yes")
    .way(4, [4, 5, 3], "route=ferry, motorcar=yes, duration=0:10")
    .tag(5, "barrier=bollard")
    .restrict("restriction=only_left_turn", 1, 2, 3)
    .restrict("restriction=no_u_turn", 2, [3], 4)
    .xml()
)

SUMO = """<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20">
<location netOffset="-500000,-5200000" convBoundary="0,0,200,100" origBoundary="0,0,1,1"
          projParameter="+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"/>
<edge id=":b_0" function="internal"><lane id=":b_0_0" index="0" speed="9" length="5"/></edge>
<edge id="ab" from="a" to="b" name="High Street" shape="0,0 50,20 100,0">
  <lane id="ab_0" index="0" speed="10" length="110" shape="0,-4 100,-4" allow="bus"/>
  <lane id="ab_1" index="1" speed="10" length="110" shape="0,-1 100,-1"/>
</edge>
<edge id="bc" from="b" to="c"><lane id="bc_0" index="0" speed="20" length="100"/></edge>
<edge id="bd" from="b" to="d">
  <lane id="bd_0" index="0" speed="10" length="100" disallow="truck"/>
</edge>
<edge id="dc" from="d" to="c"><lane id="dc_0" index="0" speed="10" length="140" allow="all"/></edge>
<edge id="ca" from="c" to="a">
  <lane id="ca_0" index="0" speed="2" length="200" allow="pedestrian"/>
</edge>
<junction id="a" type="dead_end" x="0" y="0" incLanes=""/>
<junction id="b" type="priority" x="100" y="0" incLanes="ab_0 ab_1"/>
<junction id="c" type="dead_end" x="200" y="0" incLanes="bc_0 dc_0"/>
<junction id="d" type="priority" x="100" y="100" incLanes="bd_0"/>
<connection from="ab" to="bc" fromLane="0" toLane="0" dir="s" state="M"/>
<connection from="ab" to="bd" fromLane="1" toLane="0" dir="l" state="M"/>
<connection from="bd" to="dc" fromLane="0" toLane="0" dir="r" state="M"/>
</net>
"""

GRAPHML = """<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="crs" for="graph" attr.name="crs"/>
<key id="x" for="node" attr.name="x"/><key id="y" for="node" attr.name="y"/>
<key id="o" for="edge" attr.name="osmid"/><key id="n" for="edge" attr.name="name"/>
<key id="l" for="edge" attr.name="length"><default>100</default></key>
<key id="t" for="edge" attr.name="travel_time"/><key id="s" for="edge" attr.name="speed_kph"/>
<key id="m" for="edge" attr.name="maxspeed"/><key id="h" for="edge" attr.name="highway"/>
<key id="g" for="edge" attr.name="geometry"/><key id="a" for="edge" attr.name="access"/>
<graph edgedefault="directed">
<node id="1"><data key="x">9.0</data><data key="y">47.0</data></node>
<node id="2"><data key="x">9.001</data><data key="y">47.0</data></node>
<node id="3"><data key="x">9.002</data><data key="y">47.0</data></node>
<edge source="1" target="2"><data key="o">[71, 72]</data><data key="n">['Ash', 'Elm']</data>
  <data key="t">4.5</data><data key="s">10</data>
  <data key="g">LINESTRING (9.001 47.0, 9.0007 47.0002, 9.0003 47.0001, 9.0 47.0)</data></edge>
<edge source="2" target="3"><data key="o">73</data><data key="s">36</data></edge>
<edge source="3" target="2"><data key="o">73</data><data key="m">['72', '50 mph']</data></edge>
<edge source="2" target="1"><data key="o">74</data><data key="a">['yes', 'private']</data>
  <data key="h">['residential', 'service']</data></edge>
<edge source="3" target="1"><data key="o">75</data><data key="h">footway</data></edge>
<data key="crs">epsg:4326</data>
</graph>
</graphml>
"""
