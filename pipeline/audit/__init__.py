"""The audit stage: measuring saved predictors, gating them, and reporting."""
