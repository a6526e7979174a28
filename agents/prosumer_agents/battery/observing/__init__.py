"""What a learner observes: the `features`, and the `observation` made of them."""
