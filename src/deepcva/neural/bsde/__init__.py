"""The backward equation: its driver, its rollout, the networks that steer it and the bounds that judge them."""
