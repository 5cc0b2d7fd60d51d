"""The statsmodels face of the library: formulas, models, results and summaries."""
