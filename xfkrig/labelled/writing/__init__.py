"""Writing results and stored fits as xarray objects."""
