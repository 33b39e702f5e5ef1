"""The simulate stage: running many points, in parallel, without losing any."""
