"""The measurements behind the manual's tables. `python -m benchmarks --help` lists them."""
