"""Strain, and the readers of the files that hold it."""
