"""Front ends, heads and losses of the posterior network."""
