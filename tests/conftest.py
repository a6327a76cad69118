import gc
import os
import signal

# The tests run in two processes. Threads that spin while they wait would slow the other one down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

# With torch loaded, collecting garbage at Python's own pace takes a tenth of the tests' time.
gc.set_threshold(50_000, 20, 20)

# A shell's background job ignores Ctrl-C, and the tests that send it would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)
