"""CSV files and workbooks: sheets and scenarios in, result tables and batch rows out."""
