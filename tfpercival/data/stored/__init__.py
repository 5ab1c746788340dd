"""The files in which models and results are kept."""
