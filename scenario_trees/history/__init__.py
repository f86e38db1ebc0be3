"""Users' files, read into one clean, dated table."""
