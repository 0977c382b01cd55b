"""Trees, batches of trees, costs and errors."""
