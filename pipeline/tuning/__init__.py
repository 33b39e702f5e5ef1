"""From a load test to a system whose unknown numbers are fitted to it."""
