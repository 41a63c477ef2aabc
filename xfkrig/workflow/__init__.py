"""The public calls. They join reading, methods, dask and writing."""
