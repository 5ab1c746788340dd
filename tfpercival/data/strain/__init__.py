"""Strain in each format and library that `reading.read` takes."""
