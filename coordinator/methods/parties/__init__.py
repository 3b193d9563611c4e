"""The parties as the staged method sees them: answering in the open, or sealed and as one."""
