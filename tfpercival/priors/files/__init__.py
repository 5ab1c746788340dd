"""Priors in TOML files and in bilby's `.prior` files."""
