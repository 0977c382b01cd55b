"""One pair's work as a graph of tasks."""
