"""Periods and calendars: numbering an index, keeping a history, folding, and finding seasons."""
