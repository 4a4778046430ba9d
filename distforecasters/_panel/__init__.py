"""Running many series, and learning what they share."""
