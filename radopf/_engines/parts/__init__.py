"""Bounds a large problem by searching its parts one at a time.

If each of 100 feeders needs 20 nodes, one search over all of them may need 20¹⁰⁰, but separate
searches need 2,000. The feeders affect each other only through a few shared variables, such as the
busbar's voltage and the power that each sends to it. These files share some words:

    part      a subtree, such as a feeder or one step of a schedule (partition.py)
    trunk     whatever is in no part
    whole     the problem with its trunk and all its parts
    prices    what a part pays for the variables that it shares (pricing.py)
    cut       a proven lower bound on a part's priced cost, as a row for the whole (master.py)
    pass      pricing the parts, searching each for a cut, and relaxing the whole (passes.py)
"""
