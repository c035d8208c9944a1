"""Learned times: factors on the map's estimates, their file, and the typical times they give."""
