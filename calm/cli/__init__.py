"""The calm command."""
