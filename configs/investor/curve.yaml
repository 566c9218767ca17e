defaults:
  - /counterparty/curve@_here_
