"""The posterior fit, which draws the copula's parameters by Gibbs sampling."""
