"""From Pyomo expressions to IPOPT, with exact sparse derivatives by CasADi."""
