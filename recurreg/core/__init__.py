"""What all model families share. Nothing here knows any one family."""
