"""Pair two sets without ever forming the table of all pairs. This module loads scipy."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from trackd.arrays import Flags, Floats, Ints


def pairs_within(first: Floats, second: Floats, limit: float) -> tuple[Ints, Ints, Floats]:
    """Row of `first`, row of `second` and distance, for each pair nearer than `limit`."""
    pairs = KDTree(first).sparse_distance_matrix(KDTree(second), limit, output_type="ndarray")
    pairs = pairs[pairs["v"] < limit]
    return pairs["i"], pairs["j"], pairs["v"]


def best_matching(rows: Ints, columns: Ints, gains: Floats) -> Flags:
    """Which of these distinct edges make up the one-to-one matching of greatest total gain."""
    chosen = (np.bincount(rows)[rows] == 1) & (np.bincount(columns)[columns] == 1)
    contested = ~chosen
    if contested.any():
        chosen[contested] = _solve(rows[contested], columns[contested], gains[contested])
    return np.asarray(chosen)


def _solve(rows: Ints, columns: Ints, gains: Floats) -> Flags:
    """The solver matches every row, so each gets a column of its own that stands for no match."""
    rows, columns = (np.unique(side, return_inverse=True)[1] for side in (rows, columns))
    spare = np.arange(rows.max() + 1)
    costs = np.concatenate([2 - gains / gains.max(), np.full(len(spare), 2.0)])  # none may be 0
    ends = np.concatenate([rows, spare]), np.concatenate([columns, columns.max() + 1 + spare])
    _, partner = min_weight_full_bipartite_matching(csr_matrix((costs, ends)))
    return np.asarray(partner[rows] == columns)
