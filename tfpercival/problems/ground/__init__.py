"""Events in ground-based detectors: the search, the likelihood and its extrinsic parameters."""
