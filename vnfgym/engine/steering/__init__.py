"""Constructions that a caller steers, by posting prices now and then."""
