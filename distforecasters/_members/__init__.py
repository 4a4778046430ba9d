"""The built-in members that are no paper's pipeline, and adapters that make members."""
