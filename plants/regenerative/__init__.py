"""One zone of a furnace with regenerative burners."""
