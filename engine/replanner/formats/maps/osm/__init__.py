"""OpenStreetMap, as a driver must obey it.

`values`, `access` and `ways` interpret tags and need no Osmium; the GraphML reader shares them.
"""
