"""Known factors that are zero, and so switch off the terms that they multiply.

Such a term may be undefined, or have undefined derivatives, as x log(x y) has at x = 0. Pyomo's writers drop it.
"""

import casadi
import numpy as np

from tearless.solver.nlp.statement import Statement, known_value


def free_flags(statement: Statement) -> list[bool]:
    return [leaf.is_variable_type() and not leaf.fixed for leaf in statement.leaves]


class Switches:
    """A statement's fixed variables and parameters, and the largest parts of its expressions that hold nothing else."""

    def __init__(self, statement: Statement) -> None:
        self.free = free_flags(statement)
        known = [number for number, is_free in enumerate(self.free) if not is_free]
        self._leaves = [statement.leaves[number] for number in known]
        self._whole = casadi.vertcat(statement.bodies, statement.cost)
        if known:
            data = statement.symbols[known, 0]
            self._outline, names, parts = casadi.extract_parametric(self._whole, data)
            self._names, self._parts = casadi.vertcat(data, *names), casadi.vertcat(data, *parts)
            self._values = casadi.Function("switches", [data], [casadi.densify(self._parts)])

    def off(self) -> list[int]:
        """The switches that are zero now."""
        if not self._leaves:
            return []
        return np.flatnonzero(self._values([known_value(leaf) for leaf in self._leaves]).full() == 0).tolist()

    def without(self, off: list[int]) -> casadi.SX:
        """The constraints' bodies and, last, the objective. CasADi drops whatever a constant zero multiplies."""
        if not off:
            return self._whole
        parts = casadi.SX(self._parts)
        parts[off] = 0
        return casadi.densify(casadi.substitute(self._outline, self._names, parts))
