"""The spectral response, and what keeps the MSI from being proportional to the HSI's light."""
