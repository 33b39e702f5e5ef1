"""From text cells to numbers, durations and timestamps, whatever file they came from."""
