"""Links, inversion and thinning, on arrays."""
