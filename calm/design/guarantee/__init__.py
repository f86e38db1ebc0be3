"""Guaranteed returns, met with a stated confidence and judged out of sample."""
