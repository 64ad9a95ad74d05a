"""Registration: where each HSI pixel lies on the MSI."""
