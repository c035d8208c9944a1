"""Converts projected coordinates back into degrees."""

import numpy as np

from replanner.units import Floats


def to_degrees(crs: str, points: Floats) -> Floats | None:
    """Rows of x, y as rows of longitude, latitude; None if that does not put them on the Earth."""
    if crs.lower() not in ("epsg:4326", "+init=epsg:4326"):
        # PROJ is slow to load, and most maps are in degrees already.
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        try:
            transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
            points = np.column_stack(transformer.transform(*points.T.tolist()))
        except ProjError:
            return None
    return points if (np.abs(points) <= (180, 90)).all() else None
