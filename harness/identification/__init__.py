"""From a measured record to a model, the reasons to trust it or not, and a twin."""
