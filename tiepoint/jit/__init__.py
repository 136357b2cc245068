"""Inner loops: the decorator, the interpreter, and the machine code on disk."""
