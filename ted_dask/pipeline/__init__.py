"""The two modules that programs name: `preload` for workers, and `samples` for the example."""
