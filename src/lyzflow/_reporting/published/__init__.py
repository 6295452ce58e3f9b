"""Read a table of published points: one of HEPData, or a plain one with headings."""
