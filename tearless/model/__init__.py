"""The building blocks that units and flowsheets are stated with, on Pyomo and IDAES."""
