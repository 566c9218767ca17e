_target_: deepcva.FiniteDifference
time_steps: 400
space_steps: 2000
