"""Seeded trials in blocks, run in this process, in local workers or on a cluster."""
