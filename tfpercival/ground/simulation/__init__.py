"""The training streams: simulated events, in the form that the search gives real ones."""
