"""Nodes for a large program with few decisions, such as an unbalanced circuit.

A circuit has thousands of voltages and currents, which a few dozen inverters and taps decide. Each
node is condensed into a small model of those few, and that is relaxed and tightened. These files
share some words:

    chosen     the variables that are decided, and that fix all the others
    states     those others
    reference  the point around which a node is expanded; δ, or a move, is x less that point
    term       a product of two moves in the program's equations
    major      a term with a chosen factor, which the small model keeps; minor ones are only bounded
    coupling   a term that affects other states, unlike one that only defines a limited magnitude
    slab       a range for a linear function of the chosen variables
    rulers     all the slabs that are known, from which other functions' ranges are found
"""
