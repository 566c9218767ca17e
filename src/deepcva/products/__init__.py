"""Product families: what each pays, what is known of its value, and what it offers to hedge with."""
