"""The exit statuses of a command that did not simply succeed."""

GATE_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
MISSED = 1  # a target
