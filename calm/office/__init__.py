"""Life offices, simulated on flat scenarios."""
