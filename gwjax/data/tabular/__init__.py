"""Any file, workbook or DataFrame as a table of text under a header, and the values in its cells."""
