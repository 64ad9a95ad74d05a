"""The two sensors: as the caller describes them, and as the images reveal them."""
