"""From a fit and a plan to the means and draws of the counts."""
