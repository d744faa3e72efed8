"""Plans, run folders and checkpoints on disk."""
