"""From a table or a file to typed, rank-coded columns. Every input error is raised here."""
