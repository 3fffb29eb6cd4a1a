"""Reference points, projections and catch advice."""
