"""From a table to a `Fit`: the copula's parameters, and a source of uncertainty."""
