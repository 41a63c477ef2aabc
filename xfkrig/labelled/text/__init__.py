"""Station tables in text files, as Datasets."""
