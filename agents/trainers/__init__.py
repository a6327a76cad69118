"""The ways to train a network. Each has a function `train(lesson)`."""
