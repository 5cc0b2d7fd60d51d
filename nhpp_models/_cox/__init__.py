"""The Cox model for recurrent events (Andersen and Gill, 1982)."""
