"""What answers need beyond ``models``: the engine as a fallback, other packages' predictors, plots and table files."""
