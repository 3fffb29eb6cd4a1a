"""The compile cache, threads, workers and progress. Nothing here knows of fish."""
