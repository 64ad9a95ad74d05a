"""What makes Algorithm 1 fast: Gram matrices and the Sylvester step. Its options are here too."""
