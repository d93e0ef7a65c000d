"""How often the audit's intervals miss: ``python -m benchmarks.intervals``."""
