"""What the network reads of an event, and the simulated events from which it learns."""
