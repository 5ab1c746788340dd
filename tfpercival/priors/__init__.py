"""Priors over source parameters, and the coordinates in which networks see them."""
