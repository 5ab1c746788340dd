"""An event's likelihood as a small problem of least squares, and the climb to its peaks."""
