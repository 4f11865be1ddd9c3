"""The OPF in each set of coordinates, written once in the DSL."""
