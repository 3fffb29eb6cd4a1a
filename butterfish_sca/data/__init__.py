"""Validated stock data, with its readers and writers."""
