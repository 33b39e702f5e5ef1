"""The design stage: which systems to simulate."""
