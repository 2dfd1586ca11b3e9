"""The loop of `gpuad watch`: from the lines of a feed to the lines of its events."""
