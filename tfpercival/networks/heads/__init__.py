"""Heads, which turn a summary into a TFP distribution on the unit cube."""
