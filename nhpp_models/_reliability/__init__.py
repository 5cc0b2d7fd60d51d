"""Reliability figures of a fit: MTBF, missions, growth, overhauls and maintenance."""
