defaults:
  - default

always_train: true
