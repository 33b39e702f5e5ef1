"""From a log of tasks to a system, checked against the response times in the log."""
