"""An analysis plan: its file, a simulated trial to try it on, and its results."""
