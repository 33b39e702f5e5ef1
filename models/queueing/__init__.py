"""Numerical queueing theory: the single queue, and the light- and heavy-traffic limits."""
