"""The plan and its rivals, followed through history or through simulated histories."""
