"""The comparisons that scripts/benchmark.py runs, one module for each kind of work."""
