"""Market models. Each can be fitted, saved and stepped forward."""
