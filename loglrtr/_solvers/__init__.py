"""The numerical core: NumPy and SciPy only, no printing, no files."""
