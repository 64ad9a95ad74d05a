"""Fusing one's own files: ``files`` → ``calibration`` → ``auto``, joined by ``pipeline``."""
