"""The price-steering environment: an agent sets prices, and the engine routes each demand at those prices.

Start with `episodes.py`, which describes its actions, observations and rewards.
"""
