"""Travelling salesman tours on a matrix of whole costs, which need not be symmetric.

`cost[a, b]` is the cost from city `a` to city `b`. A tour lists every city once, begins with
city 0, and returns there.
"""
