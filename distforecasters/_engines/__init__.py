"""Engines chain components into whole methods, on arrays. Forecasters put pandas around them."""
