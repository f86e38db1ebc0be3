"""Backtests, out-of-sample tests and stability."""
