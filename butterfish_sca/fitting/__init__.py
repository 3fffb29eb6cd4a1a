"""From data and a run file to a Fit."""
