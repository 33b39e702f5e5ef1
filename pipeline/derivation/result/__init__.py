"""What is said and written of a model."""
