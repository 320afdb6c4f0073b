"""One result from many: bootstrap replicates, imputed tables or separate groups."""
