"""From residuals to scores, from scores to flags, and from flags to events."""
