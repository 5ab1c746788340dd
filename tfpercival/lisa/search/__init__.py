"""From conditioned data to the best fits of each merger in them."""
