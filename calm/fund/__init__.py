"""The problem in the user's words: holdings, costs, limits, utility, liabilities."""
