"""What SciPy can prove of tours on a symmetric matrix of positive costs."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from replanner.units import Int64s


def spanning_tree(cost: Int64s) -> int:
    """Every tour is longer than this."""
    return int(minimum_spanning_tree(csr_array(np.triu(cost, 1).astype(np.float64))).sum())


def shortest_tour(cost: Int64s) -> int:
    """Its length, by the integer programme of Dantzig, Fulkerson and Johnson. For some 50 cities.

    Each city gets two edges. Subtours are forbidden as they turn up, until one tour is left.
    """
    count = len(cost)
    a, b = np.triu_indices(count, 1)
    cities = np.arange(count)[:, None]
    rules = [LinearConstraint(csr_array(((a == cities) | (b == cities)) * 1.0), 2, 2)]
    while True:
        solution = milp(
            cost[a, b],
            integrality=np.ones(len(a), np.int64),
            bounds=Bounds(0, 1),
            constraints=rules,
            options={"mip_rel_gap": 0},
        ).x
        assert solution is not None
        used = solution > 0.5
        edges = csr_array((np.ones(used.sum()), (a[used], b[used])), shape=(count, count))
        parts, part = connected_components(edges, directed=False)
        if parts == 1:
            return int(cost[a[used], b[used]].sum())
        within = (part[a] == part[b]) & (part[a] == np.arange(parts)[:, None])
        rules.append(LinearConstraint(csr_array(within * 1.0), 0, np.bincount(part) - 1))
