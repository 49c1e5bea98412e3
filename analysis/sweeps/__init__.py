"""`sweep`: batches of clearings."""
