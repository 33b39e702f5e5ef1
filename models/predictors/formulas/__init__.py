"""Formulas with fitted coefficients: a user's own, and the papers' forms on scattered points."""
