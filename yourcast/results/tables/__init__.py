"""A module for each derived table, or for a few that are worked out alike."""
