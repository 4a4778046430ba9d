"""Drivers ahead: those that nobody knows yet, and those that are unlike any seen."""
