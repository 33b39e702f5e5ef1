"""From a log's rows to trees of spans, on one clock, with their queueing told apart."""
