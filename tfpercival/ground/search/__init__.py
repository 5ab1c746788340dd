"""Finding the best aligned template in an event's data, and telling it from glitches."""
