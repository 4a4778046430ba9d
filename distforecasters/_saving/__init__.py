"""The format of saved models, and the way from older formats to it."""
