"""A model against the logged response times."""
