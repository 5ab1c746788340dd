"""Comparisons with other codes."""
