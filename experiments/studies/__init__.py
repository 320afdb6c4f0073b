"""One module for each study. Run one with `python experiments/studies NAME`."""
