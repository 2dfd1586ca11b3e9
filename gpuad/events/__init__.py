"""From any method's arrays to flags and incidents."""
