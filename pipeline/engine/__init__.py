"""The simulation engine: one recursion for parallel servers, local traffic and networks."""
