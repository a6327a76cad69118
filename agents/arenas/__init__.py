"""Where a network plays several episodes of each of several instances at once, each to its end."""
