"""The papers' approximations, with their published constants or refitted."""
