"""Parallel systems and networks: their keys, their mappings and tables, and varying and comparing them."""
