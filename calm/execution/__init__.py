"""Running many independent units of work, here or on a cluster."""
