# The iterate V^k of section 3.3: k=1 is risk-free closeout, and the limit is replacement.
_target_: deepcva.Iterate
k: 2
