"""The allowance for a small trial: the real analysis, simulated at a ladder of sizes."""
