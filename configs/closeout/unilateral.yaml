name: unilateral
