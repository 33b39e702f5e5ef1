"""A set of predictors as a user holds it: storing and loading it, choosing who answers, and qualifying the answer."""
