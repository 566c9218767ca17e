# Ten steps of warm-up, a plateau, and a straight line to zero over the last 70% of the steps.
_target_: deepcva.TrapezoidLR
