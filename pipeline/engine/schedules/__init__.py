"""A system under a schedule: many runs of the event kernel through its changes, and their figures by window."""
