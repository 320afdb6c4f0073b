"""The analyses of a fit. Each names a statistic of the parameters and labels the result."""
