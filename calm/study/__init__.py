"""Study files, and the jobs that run from them."""
