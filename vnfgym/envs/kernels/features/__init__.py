"""The compiled code that writes the features of an observation."""
