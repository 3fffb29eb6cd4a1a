"""Sizes beyond which input is refused, before memory is taken for it."""

MAX_BYTES = 50 * 1024**2
MAX_YEARS = 500
MAX_AGES = 100
MAX_CLASSES = 300  # of length
MAX_SOURCES = 100  # fleets and surveys together
MAX_BLOCKS = 500  # selectivity blocks; also weight matrices
MAX_COLUMNS = 1000
MAX_ROWS = 3_000_000
MAX_REPLICATES = 100_000
