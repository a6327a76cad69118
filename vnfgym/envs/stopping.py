"""How a caller with a time limit ends an environment's long step: it gives a function `stop`, which turns true."""


def never() -> bool:
    """The `stop` of a caller with no limit."""
    return False


class Stopped(Exception):
    """An episode was told to stop in the middle of its work, and is of no more use."""
