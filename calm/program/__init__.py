"""The staged program and its forms: Pyomo, sparse matrices, MPS, SMPS."""
