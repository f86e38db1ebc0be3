"""Asset-liability management by multistage stochastic programming."""
