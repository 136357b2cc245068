"""MATPOWER cases, as .m text and as .mat files."""
