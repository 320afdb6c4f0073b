"""What every result shares: labelled estimates, and the description that is printed."""
