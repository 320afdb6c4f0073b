"""Analyses that give values for rows: latent scores, imputation, prediction and sampling."""
