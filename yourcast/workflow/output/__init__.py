"""What an output folder needs: its lock, the list of our files in it, and their names."""
