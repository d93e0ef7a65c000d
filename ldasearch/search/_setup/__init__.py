"""Before the first draw: check the data, split the rows, measure the baseline."""
