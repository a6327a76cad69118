"""Changing a whole solution: moves on its sites, and the repair that follows each."""
