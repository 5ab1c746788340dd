"""The warnings of an event."""
