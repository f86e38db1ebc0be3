"""Nested Benders decomposition. docs/benders.md explains it.

cuts      what a node tells its parent
pieces    a program's upper stages, and its subtrees as one batch
subtrees  the work on one piece, which any process can do
simplex   a linear program that HiGHS keeps between solves
node      one node above the subtrees, as dense arrays
master    the linear program of such a node
nest      all the masters, swept forward and back
search    the passes, and the bounds that they prove
solver    the verdict, and the answer as a Solution
recovery  the best point again, a piece at a time, and its check
"""
