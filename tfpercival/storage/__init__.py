"""SavedModels and their metadata on disk."""
