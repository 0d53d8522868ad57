"""The native solver: one flow kernel, closed-form dual bounds and frequency tables. It reads no files."""
