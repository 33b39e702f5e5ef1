"""Running the event kernel: a system's arrays, its warm-up, whether it is stable, and what a run of it finds."""
