"""A Gibbs sampler for the copula, as pure functions of one chain.

A row's latent vector is L = B x + ε, where x holds 1 and the covariates, and ε is normal with the
correlation matrix R. Each column's L is a rising, piecewise linear function of its normal score. A
cell says that its score is a point or lies in an interval, as in Hoff (Annals of Applied
Statistics 2007). `wishart.py` states the prior of R.
"""
