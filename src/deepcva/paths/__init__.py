"""From Brownian increments to paths, as pure functions.

Shapes are time first: (steps, paths, ...) for what belongs to a step and (steps + 1, paths, ...) for what belongs to a
node. A dimension of 1 stands for a value shared by all paths.
"""
