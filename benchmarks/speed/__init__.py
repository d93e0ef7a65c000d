"""What a search costs beyond its fits: ``python -m benchmarks.speed --data FOLDER``."""
