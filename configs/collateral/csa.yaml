_target_: deepcva.CSA
threshold: 0  # null for a party that never posts
own_threshold: 0
minimum_transfer: 0
independent_amount: 0  # negative if we post it
balance: null  # held today, negative if posted; null is what the agreement calls for
margin_period: 14D  # ten business days
