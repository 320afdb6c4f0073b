"""One file an analysis: a function of the latent correlation matrix, and its result."""
