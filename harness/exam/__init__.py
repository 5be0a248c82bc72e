"""The validation that every model sits: what it is shown, how it is run, and what is fitted."""
