"""The parts of `SolverFactory("tearless")`: any Pyomo block as a scaled nonlinear program."""
