"""Plots, sky maps and the HTML page."""
