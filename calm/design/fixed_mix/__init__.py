"""The best constant mix: the benchmark that a dynamic plan must beat."""
