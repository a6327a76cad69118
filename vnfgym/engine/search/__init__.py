"""A whole solution and the moves on it, as `search` and `Search-v0` share them. Nothing here is compiled."""
