"""What estimators return, one file for each model structure."""
