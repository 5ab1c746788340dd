"""The front ends, which read what the search found."""
