"""A fund and a tree, written as a staged program."""
