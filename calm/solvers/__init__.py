"""Solvers of staged programs. They know nothing of finance."""
