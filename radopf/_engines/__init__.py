"""Algorithms that find points of a compiled model and bound its optimum.

Apart from the paper's method in algorithm_1.py and scip/, they know nothing of power. They share
these words:

    program    the model in flat arrays: linear rows, cones, surfaces and products
    slope      a variable's coefficient in the objective
    defined    of a variable: given by one linear row in terms of older ones
    surface    a constraint x² + y² = k u v, such as a branch's P² + Q² = u ℓ
    product    a constraint z = k x y
    weight     how much missing a surface or product matters; at 0 it is never branched on
    relaxed    with each surface widened to its cone, x² + y² <= k u v, and with envelopes
    envelope   a linear inequality that a surface or a product satisfies within a box
    box        a lower and an upper bound for each variable
    cutoff     the best point's cost less the gap to be proven; no dearer point matters
    scaled     divided by a power of two, its `unit`, so as to be of about size one
    first      of variables: the model's own, after which a stronger program adds others
"""
