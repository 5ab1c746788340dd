"""ROMAN: a reduced basis, and a network from source parameters to its coefficients."""
