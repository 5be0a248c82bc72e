"""Subspace identification."""
