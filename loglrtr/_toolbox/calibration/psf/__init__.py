"""Estimation of the HSI's point spread function (PSF)."""
