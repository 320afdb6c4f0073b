"""`fit`, `load` and the fitted model: a thin front that delegates to `analysis`."""
