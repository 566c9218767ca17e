_target_: deepcva.Option
type: put
strike: 1
maturity: 1
quantity: ${d}
basket: arithmetic
coupon: 0
new_trades: null
