"""Kendall's tau, the latent correlation and the rows' influence, pair by pair."""
