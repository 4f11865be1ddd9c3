"""A program in the forms that Clarabel and SCIP take."""
