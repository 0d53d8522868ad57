"""Tables as people have them, read as text, and written back without loss."""

from kimpl.tables.frames import read_table
from kimpl.tables.ids import match_ids
from kimpl.tables.numeric import numbers
from kimpl.tables.writing import csv_bytes

__all__ = ["csv_bytes", "match_ids", "numbers", "read_table"]
