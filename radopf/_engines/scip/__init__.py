"""The paper's method on SCIP, with Algorithm 1 as a constraint handler."""
