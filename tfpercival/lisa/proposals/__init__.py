"""What `refine` draws from, given the network and the weighted draws so far."""
