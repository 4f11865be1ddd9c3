"""Our own spatial branch and bound, whose every bound is checked.

search.py has the loop. Besides the words of the package above, these files share:

    node       a box with its bound
    frontier   the nodes that are still open (frontier.py)
    frozen     of a variable: nearly fixed, and so given to the solver as a constant (selection.py)
    round      one pass of tightening over a node's variables (tightening.py)
    leaves     the far ends of the network that the variables sit on; the root is its source
"""
