"""The three-stage fit of a furnace zone with regenerative burners."""
