"""Where a watcher's events go."""
