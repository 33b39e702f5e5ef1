"""Models that keep each job as it was."""
