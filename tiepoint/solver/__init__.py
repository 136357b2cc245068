"""One solve from start to end: presolve, the table of methods, the scheduler and the result."""
