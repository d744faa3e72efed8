"""Maximum closures: the best schedules when only slopes, or the constraints of pushbacks, bind."""
