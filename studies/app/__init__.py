"""The planner page. It reads a form, calls the library and shows what comes back."""
