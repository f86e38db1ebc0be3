"""Given portfolios against the optimum, and what an unforeseen stress costs each."""
