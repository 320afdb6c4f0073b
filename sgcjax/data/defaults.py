"""The defaults that `fit`, the command line and the scikit-learn estimators share."""

METHOD = "auto"
COVARIATES = "auto"
PRIOR_ROWS = 1.0
