"""What every layer shares: errors, arrays, the types of data, and the five protocols."""
