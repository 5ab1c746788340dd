"""The training loop, its progress bar and its checkpoints."""
