"""A fitted formula outside forkcal: as Python, as LaTeX, or as a workbook."""
