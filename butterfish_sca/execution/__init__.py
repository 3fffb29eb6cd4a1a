"""Running many fits: jobs, workers, checkpoints and batches."""
