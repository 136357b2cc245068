"""Work built on many solves or load flows: checks, comparisons, audits, scenario runs."""
