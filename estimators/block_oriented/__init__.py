"""Hammerstein, Wiener and their combinations, by output error."""
