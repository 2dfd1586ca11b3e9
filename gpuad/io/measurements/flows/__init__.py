"""Flow records, added up into a traffic matrix."""
