"""How much of a plan is the sampling error of its tree."""
