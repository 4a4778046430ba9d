"""Where forecast errors become distributions: their size, their shape, and bounds."""
