"""Front ends, which reduce data to the summary that a head reads."""
