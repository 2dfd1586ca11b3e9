"""Array libraries, devices and threads: the only layer that knows where the data lives."""
