"""One module a job: each turns a study into a result."""
