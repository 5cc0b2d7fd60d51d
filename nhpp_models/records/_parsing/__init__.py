"""Dates and numbers from text."""
