import os

# The tests run in two processes. Threads that spin while they wait would slow the other one down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
