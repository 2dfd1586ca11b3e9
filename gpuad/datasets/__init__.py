"""Generated traffic, public traces, and anomalies planted in them."""
