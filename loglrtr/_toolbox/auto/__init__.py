"""The default method, which needs no settings. Begin with ``solve.py``."""
