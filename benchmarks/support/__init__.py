"""Independent signals, costs and statistics that several benchmarks share."""
