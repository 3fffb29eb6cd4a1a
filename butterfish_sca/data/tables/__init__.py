"""The one reader of tables, whether CSV files, Excel sheets or tables in memory.

Whoever needs a table declares its `Schema`: the columns, each with a type. `read.read_table` finds the header and the
rows, and the types alone say what a cell means. docs/tables.md tells users the same.
"""
