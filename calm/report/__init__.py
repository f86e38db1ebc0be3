"""What a job found, and its forms: terminal, page, workbook, CSV, JSON."""
