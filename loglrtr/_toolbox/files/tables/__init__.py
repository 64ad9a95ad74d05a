"""Tables of numbers in text files: spectral responses, wavelengths and PSFs."""
