"""Reading xarray objects into plain arrays."""
