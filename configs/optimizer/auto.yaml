# Adam, or SOAP for a claim that needs a fine hedge, such as a Bermudan.
_target_: null
lr: null  # null follows the network's width
