"""Run files: their keys, how they change a stock's data, and the checks of both together."""
