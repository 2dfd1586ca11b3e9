"""Where a watcher's rows come from. Each source yields a `Batch` whenever it has caught up."""
