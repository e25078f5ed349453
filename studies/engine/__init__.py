"""The study engine: seeded trials in blocks, run anywhere, saved as they finish, and summarised."""
