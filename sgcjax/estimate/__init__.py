"""From columns to their latent correlation and each row's influence on it."""
