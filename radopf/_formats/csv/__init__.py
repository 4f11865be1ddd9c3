"""CSV: scenarios in; result tables and batch rows out."""
