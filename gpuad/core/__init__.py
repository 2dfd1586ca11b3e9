"""What every method shares: its input, its output, routing, time folding and the solver loop."""
