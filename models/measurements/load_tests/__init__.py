"""Load tests: a row for each run, with its rate or its clients, and some figures of its response times."""
