"""What a solve, a relaxation or a batch found, as plain data."""
