"""An ordinary series, cut into rows for another method."""
