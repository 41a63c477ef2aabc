"""Taking labels off the input, and putting them on the results."""
