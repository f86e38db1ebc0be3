"""What the fund owes and is owed: schedules, a pension scheme, and their value at each node."""
