"""`gpuad watch`: from its sources, through a stream and its rules, to its sinks."""
