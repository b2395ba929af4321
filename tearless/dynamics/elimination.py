"""Shrinks a set of algebraic equations: what cannot move is set aside, and what is explicit is substituted."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from tearless.equations.kernel import Array


def pattern_of(rows: Any, unknowns: Any) -> Any:
    sparsity = casadi.jacobian_sparsity(rows, unknowns)
    return sparse.csr_array(
        sparse.csc_array((np.ones(sparsity.nnz()), sparsity.row(), sparsity.colind()), shape=sparsity.shape)
    )


def take(vector: Any, places: Any) -> Any:
    """Some entries of a CasADi vector, as a column even if there are none."""
    return casadi.vec(vector[np.ravel(places).tolist()]) if np.size(places) else casadi.SX(0, 1)


def moving_rows(pattern: Any, column_of_row: Array, is_driven: Array) -> Array:
    """The rows that are driven, or use an unknown which such a row settles."""
    count, entries = len(column_of_row), sparse.coo_array(pattern)
    tails = np.concatenate([np.argsort(column_of_row)[entries.col], np.full(is_driven.sum(), count)])
    heads = np.concatenate([entries.row, np.flatnonzero(is_driven)])
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(count + 1, count + 1))
    is_reached = np.zeros(count + 1, dtype=bool)
    is_reached[breadth_first_order(graph, count, return_predecessors=False)] = True
    return is_reached[:count]


class Elimination:
    """Solves rows for unknowns that have a constant coefficient in them, in an order that makes each explicit.

    ``kept`` marks unknowns that must stay, and ``is_minor`` those to give up on first when no row is explicit.
    """

    def __init__(self, rows: Any, unknowns: Any, kept: Array, is_minor: Array) -> None:
        jacobian = casadi.jacobian(rows, unknowns)
        sparsity = jacobian.sparsity()
        slopes = [float(x) if x.is_constant() else 0.0 for x in jacobian.nonzeros()]
        self._row, self._column = np.array(sparsity.row(), dtype=int), np.array(sparsity.get_col(), dtype=int)
        self._slope = np.array(slopes)
        self.is_kept, self.is_left = kept.copy(), np.ones(rows.numel(), dtype=bool)
        self._names: list[Any] = []
        self._definitions: list[Any] = []
        is_known = kept.copy()
        while not is_known.all():
            is_open = ~is_known[self._column] & self.is_left[self._row]
            counts = np.bincount(self._row[is_open], minlength=len(self.is_left))
            alone = np.flatnonzero(is_open & (counts[self._row] == 1))
            explicit = alone[self._slope[alone] != 0]
            if len(explicit):
                chosen = explicit[np.unique(self._column[explicit], return_index=True)[1]]
                self._define(take(rows, self._row[chosen]), take(unknowns, self._column[chosen]), self._slope[chosen])
                is_known[self._column[chosen]], self.is_left[self._row[chosen]] = True, False
                continue
            if len(alone):
                torn = self._column[alone]
            elif (is_minor & ~is_known).any():
                torn = np.flatnonzero(is_minor & ~is_known)
            else:
                uses = np.bincount(self._column[is_open], 1 / counts[self._row[is_open]], len(kept))
                torn = np.argmax(np.where(is_known, -1, uses))[None]
            is_known[torn] = self.is_kept[torn] = True

    def _define(self, rows: Any, names: Any, slopes: Array) -> None:
        self._names.append(names)
        self._definitions.append(-casadi.substitute(rows, names, casadi.SX.zeros(names.numel())) / casadi.DM(slopes))

    def substituted(self, expressions: list[Any]) -> list[Any]:
        if not self._names:
            return expressions
        return list(casadi.substitute_inplace(self._names, self._definitions, expressions, False)[1])
