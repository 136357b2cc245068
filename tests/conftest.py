import os
import signal

# Most tests are of the machine code. Those of interpreting ask for it.
os.environ.setdefault("TIEPOINT_INTERPRET", "0")

# A shell starts a background job with Ctrl-C ignored, which the tests' own processes would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
