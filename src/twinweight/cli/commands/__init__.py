"""A module a command. Each has `register(app)`, and imports heavy libraries only when its command runs."""
