"""Learned times: factors on the map's estimates, their file, and the typical times that they give."""
