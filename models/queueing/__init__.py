"""Numerical queueing theory: the single queue, order statistics, decomposition and the traffic limits."""
