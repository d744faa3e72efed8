"""Plans and run folders on disk."""
