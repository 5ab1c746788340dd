"""Waveforms, noise curves and frequency bands."""
