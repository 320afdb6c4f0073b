"""The likelihood fit: the mode of the likelihood under a weak prior, with its standard errors."""
