"""Candidates, chosen and combined by their past errors."""
