"""What every layer needs: errors, warnings, files, the cache, the machine and deadlines."""
