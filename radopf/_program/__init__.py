"""A compiled model as flat arrays: its scaling, and bounds from its multipliers."""
