"""What may happen: histories, market models and scenario trees."""
