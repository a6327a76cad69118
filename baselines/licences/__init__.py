"""Choosing the sites of functions that have few licences."""
