"""The classical, sequential solution: unit by unit, with torn recycles and an outer loop for specifications."""

from tearless.studies.sequential.solve import solve_sequential

__all__ = ["solve_sequential"]
