defaults:
  - /counterparty/cir@_here_
