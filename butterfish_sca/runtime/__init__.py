"""The compile cache, threads, workers, progress and safe writing to disk. Nothing here knows of fish."""
