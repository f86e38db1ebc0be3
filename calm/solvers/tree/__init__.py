"""An interior point method that follows the tree. docs/solvers.md explains it.

weights     each node's share of the barrier
node_form   each stage as one small system, the same for all its nodes
elimination the order in which that system is factorised
tables      both of those as flat arrays
layout      which nodes share a block of lanes, and which blocks share a thread
*_sweep(s)  the compiled passes over the tree: `visit`s to blocks, in the vectors of `lanes`
workspace   the memory and threads that the sweeps run on
start       the first point
method      the predictor-corrector that drives them
"""
