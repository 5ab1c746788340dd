"""Detectors: their responses to a wave, and their noise."""
