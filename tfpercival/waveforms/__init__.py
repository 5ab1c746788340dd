"""Waveforms: closed forms, LALSimulation's approximants and ROMAN."""
