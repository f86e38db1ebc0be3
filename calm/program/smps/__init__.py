"""SMPS, the exchange format of stochastic programming (Birge et al., 1987)."""
