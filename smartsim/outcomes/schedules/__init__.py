"""The schedules: what is recorded of each person, and when."""
