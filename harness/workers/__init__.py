"""Running trials in other processes, here or on a cluster."""
