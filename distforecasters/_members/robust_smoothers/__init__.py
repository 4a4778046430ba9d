"""A family of robust smoothers of an ordinary series, weighed for each lead."""
