"""Solving a fund, and reading the answer as a plan."""
