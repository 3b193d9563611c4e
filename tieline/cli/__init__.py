"""The `tieline` command. Modules here import heavy libraries inside their commands only."""
