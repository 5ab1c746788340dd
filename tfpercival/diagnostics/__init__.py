"""Tests of a trained model: P-P tests, forecasts and the paper's measures."""
