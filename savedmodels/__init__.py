"""The shipped models, which the wheel carries as package data."""
