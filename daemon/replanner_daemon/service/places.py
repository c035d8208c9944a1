"""A place on the wire as the engine's own."""

from replanner import Edge, InputError, Node, Point
from replanner.roads.places import Place
from replanner_daemon.wire import messages


def place(message: messages.Place, field: str = "") -> Place:
    try:
        coordinates = (message.lat, message.lon, message.heading) != (None, None, None)
        if coordinates and message.node is None and message.edge is None:
            if message.lat is not None and message.lon is not None:
                return Point(message.lat, message.lon, message.heading)
        elif message.lat is None and message.lon is None:
            if message.node is not None and message.edge is None:
                return Node(message.node)
            if message.edge is not None and message.node is None:
                return Edge(str(message.edge))
        raise InputError("bad_place", "a place needs one of node, edge, and lat with lon")
    except InputError as error:
        raise InputError(error.code, f"{field}: {error}" if field else str(error)) from None
