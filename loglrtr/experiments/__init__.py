"""What the experiment notebooks stand on. They ship beside it in a wheel."""
