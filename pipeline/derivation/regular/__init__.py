"""Models of jobs that are all alike: parallel servers, and networks."""
