"""Trees in and out: tables, partition matrices and NetworkX graphs."""
