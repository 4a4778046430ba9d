"""Shape-preserving prediction."""
