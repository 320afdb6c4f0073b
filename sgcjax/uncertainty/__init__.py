"""From a statistic of the parameters to its standard errors, intervals and tests."""
