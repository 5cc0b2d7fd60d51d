"""Checks of the records and of a fit: the MCF, trend, goodness of fit and residuals."""
