"""Sizes beyond which input is refused, before memory is taken for it.

All are judgements, set well above what an assessment needs.
"""

MAX_BYTES = 50 * 1024**2  # in one file
MAX_YEARS = 500
MAX_AGES = 100
MAX_CLASSES = 300  # length classes
MAX_SOURCES = 100  # fleets and surveys together
MAX_BLOCKS = 500  # selectivity blocks; also weight matrices
MAX_COLUMNS = 1000  # in one table
MAX_ROWS = 3_000_000  # in one table
MAX_REPLICATES = 100_000  # draws of a simulation or a bootstrap
