"""The samples around an event: their noise, their whitening across gaps, and their glitches."""
