"""The map that the compatibility tests share. Its README has a drawing."""

from pathlib import Path

from tests.osm_maps import lat_lon

FOLDER = Path(__file__).parents[1] / "fixtures" / "district-3450df1"
MAP = FOLDER / "district.osm"


def spot(block, east_m, **more):
    """The place on High Street so far from the west end of a block."""
    lat, lon = lat_lon(400 * (block - 1) + east_m, 0)
    return {"lat": lat, "lon": lon, **more}


def trip(origin, destination, **more):
    return {"origin": {"node": origin}, "destination": {"node": destination}, **more}


def street(block):
    """The nodes of High Street in a block, from west to east."""
    return [100 * block + n for n in (1, 2, 3, 4)]


def crescent(block):
    """The nodes of the way round a block, which is five times as long."""
    return [100 * block + n for n in (1, 5, 6, 4)]
