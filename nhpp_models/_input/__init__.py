"""From a table and a formula to a `Fleet`, in one direction: roles, formula, rows, windows."""
