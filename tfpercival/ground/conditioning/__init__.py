"""From each detector's strain, as a user gives it, to a clean and noise-weighted spectrum."""
