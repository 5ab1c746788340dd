"""Inference with the exact likelihood."""
