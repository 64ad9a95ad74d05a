"""Noise levels, stripes and dead detector elements."""
