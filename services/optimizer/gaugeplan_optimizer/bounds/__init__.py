"""Upper bounds on the accuracy, which prove how near a placement is to the best."""
