"""Signs that a table which can be read is not what its user meant."""
